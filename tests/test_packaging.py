"""What an installation gets, where a developer's machine would hide that something is missing."""

import importlib.util
import os
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())
# How CuPy looks for the headers when it compiles, with any CUDA toolkit on the machine hidden.
# Release 14.3 has moved the search into a function of its own.
FIND_HEADERS = """
from cuda.pathfinder._headers import find_nvidia_headers as headers
assert headers.FIND_STEPS
headers.FIND_STEPS = (headers.find_in_site_packages,)
from cupy._core import core
search = getattr(core, "add_runtime_include_dirs", None) or core.assemble_cupy_compiler_options
print(*search(()), sep="\\n")
"""


def test_every_folder_of_source_is_a_listed_package():
    """An editable install finds every folder, so only this notices one that a wheel would lack."""
    settings = PROJECT["tool"]["setuptools"]
    files = [
        file for top in settings["package-dir"].values() for file in ROOT.glob(f"{top}/**/*.py")
    ]
    folders = {".".join(["starclean", *file.parent.relative_to(ROOT).parts]) for file in files}
    assert sorted(folders) == settings["packages"]


@pytest.mark.parametrize(("extra", "ending"), [("gpu", ""), ("gpu-cuda12", "-cu12")])
def test_a_gpu_extra_brings_the_headers_of_its_compiler(extra, ending):
    versions = dict(each.split("~=") for each in PROJECT["project"]["optional-dependencies"][extra])
    version = versions[f"nvidia-cuda-nvrtc{ending}"]
    assert versions.get(f"nvidia-cuda-runtime{ending}") == version
    assert f"cupy-cuda{version.partition('.')[0]}x" in versions


def test_cupy_finds_the_cuda_headers_without_a_toolkit():
    if not importlib.util.find_spec("cupy"):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("no GPU extra is installed")
    done = subprocess.run([sys.executable, "-c", FIND_HEADERS], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    folders = [Path(line[2:]) for line in done.stdout.splitlines() if line.startswith("-I")]
    [headers] = [folder for folder in folders if (folder / "cuda_runtime.h").exists()]
    assert headers.is_relative_to(sys.prefix)
