"""Arguments and options that several commands take."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from ...storage.errors import InputError

if TYPE_CHECKING:
    from ...pipeline.rules.syntax import Rule
    from ..config import Config

SYSTEM_CONFIG = Path("/etc/starclean/starclean.toml")
LOCAL_CONFIG = Path("starclean.toml")
BY_DEFAULT = f"By default {SYSTEM_CONFIG}, or ./{LOCAL_CONFIG} if that is absent."


class Format(StrEnum):
    text = "text"
    jsonl = "jsonl"


GraphVersion = Literal["reported", "clean", "entities"]
ConfigFile = Annotated[
    Path | None, typer.Option(metavar="FILE", help=f"The configuration, in TOML. {BY_DEFAULT}")
]
Models = Annotated[
    Path | None,
    typer.Option("--config", metavar="FILE", help="A configuration whose [models] the rules call."),
]
Files = Annotated[
    list[str],
    typer.Argument(
        metavar="FILE...",
        help="JSON, CSV, TOA5, xlsx, Parquet or Turtle, also gzipped; - is standard input.",
    ),
]


def config_file(given: Path | None) -> Path:
    """Return the file that --config names, or else the system's, or else this folder's."""
    if given:
        return given
    for path in SYSTEM_CONFIG, LOCAL_CONFIG:
        if not _is_absent(path):
            return path
    raise InputError(
        f"there is no {SYSTEM_CONFIG} and no ./{LOCAL_CONFIG}: "
        "name a configuration with --config, or run `starclean init`"
    )


def _is_absent(path: Path) -> bool:
    """A file that cannot be reached may be there, and another must not stand in for it."""
    try:
        path.lstat()
    except OSError as error:
        return isinstance(error, FileNotFoundError | NotADirectoryError)
    return False


def settings_in(path: Path | None) -> "Config":
    from ..config import read_config

    return read_config(config_file(path))


def rules_in(path: str, config: Path | None) -> "list[Rule]":
    from ...pipeline.rules.parser import read_rules

    return read_rules([path], settings_in(config).functions if config else ())
