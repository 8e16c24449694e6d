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


@pytest.mark.parametrize(
    ("line", "call"),
    [
        ("from ..other.between import again", "again"),
        ("from ..other import (\n    leaf as renamed,  # a remark\n)", "renamed.value"),
    ],
)
def test_editing_a_helper_in_another_folder_compiles_again(tmp_path, line, call):
    package = tmp_path / "package"
    for folder in ("own", "other"):
        (package / folder).mkdir(parents=True)
    shutil.copy(jit.__file__, package)
    (package / "own/entry.py").write_text(KERNEL.format(line, call))
    (package / "other/between.py").write_text(BETWEEN)
    settings = {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "PYTHONDONTWRITEBYTECODE": "1"}
    command = [sys.executable, "-c", "from package.own.entry import answer; print(answer())"]
    for value in (1, 2):
        (package / "other/leaf.py").write_text(LEAF.format(value))
        printed = subprocess.check_output(command, cwd=tmp_path, env=os.environ | settings)
        assert int(printed) == value
    assert len([*tmp_path.glob("cache/starclean/*/*/*.nbc")]) == 2
