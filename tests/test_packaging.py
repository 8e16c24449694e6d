"""An editable install finds every folder, so only this notices one that a wheel would lack."""

import tomllib
from pathlib import Path

ROOT = Path(__file__).parent.parent


def test_every_folder_of_source_is_a_listed_package():
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]
    files = [
        file for top in settings["package-dir"].values() for file in ROOT.glob(f"{top}/**/*.py")
    ]
    folders = {".".join(["starclean", *file.parent.relative_to(ROOT).parts]) for file in files}
    assert sorted(folders) == settings["packages"]
