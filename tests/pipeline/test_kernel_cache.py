"""A kernel is compiled again when anything that it calls has changed, in whichever folder."""

import os
import shutil
import subprocess
import sys

import pytest

from starclean.kernels import jit

KERNEL = """
from ..jit import kernel
{}

@kernel
def answer():
    return {}()
"""
BETWEEN = "from ..jit import inlined\nfrom .leaf import value\n\nagain = inlined(lambda: value())\n"
LEAF = "from ..jit import inlined\n\nvalue = inlined(lambda: {})\n"
READER = "from ..jit import inlined\n\nread = inlined(lambda array: array[5])\n"
OVERRUN = """
from ..jit import kernel
from ..other.leaf import read

@kernel
def answer(array):
    return read(array)
"""


def package_in(folder, entry):
    package = folder / "package"
    for name in ("own", "other"):
        (package / name).mkdir(parents=True)
    shutil.copy(jit.__file__, package)
    (package / "own/entry.py").write_text(entry)
    (package / "other/between.py").write_text(BETWEEN)
    return package


def run(code, folder, **settings):
    settings |= {"NUMBA_CACHE_DIR": str(folder / "cache"), "PYTHONDONTWRITEBYTECODE": "1"}
    command = [sys.executable, "-c", f"from package.own.entry import answer; {code}"]
    return subprocess.run(
        command, cwd=folder, env=os.environ | settings, capture_output=True, text=True
    )


@pytest.mark.parametrize(
    ("line", "call"),
    [
        ("from ..other.between import again", "again"),
        ("from ..other import (\n    leaf as renamed,  # a remark\n)", "renamed.value"),
    ],
)
def test_editing_a_helper_in_another_folder_compiles_again(tmp_path, line, call):
    package = package_in(tmp_path, KERNEL.format(line, call))
    for value in (1, 2):
        (package / "other/leaf.py").write_text(LEAF.format(value))
        assert int(run("print(answer())", tmp_path).stdout) == value
    assert len([*tmp_path.glob("cache/starclean/*/*/*.nbc")]) == 2


def test_kernels_that_check_bounds_have_a_cache_of_their_own(tmp_path):
    package = package_in(tmp_path, OVERRUN)
    (package / "other/leaf.py").write_text(READER)
    call = "import numpy; print(answer(numpy.arange(9)[:4]))"
    assert run(call, tmp_path, NUMBA_BOUNDSCHECK="0").stdout == "5\n"
    assert "IndexError" in run(call, tmp_path, NUMBA_BOUNDSCHECK="1").stderr
    assert run(call, tmp_path, NUMBA_BOUNDSCHECK="0").stdout == "5\n"
