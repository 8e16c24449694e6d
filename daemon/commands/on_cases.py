"""The command that tests rules."""

from typing import Annotated

import typer

from ...storage.errors import printable
from .on_files import RuleFile
from .shared import Models, rules_in

_LONGEST_FILE = 4 << 20


def test(
    rules: RuleFile,
    cases: Annotated[
        str, typer.Argument(metavar="CASES", help="A TOML file of updates, and what to expect.")
    ],
    config: Models = None,
) -> None:
    """Check that rules report what their cases expect. Exit 1 if a case fails."""
    from ...pipeline.warmup import compiling_ahead
    from ...storage.files import read_text
    from ..cases.running import run_cases

    parsed, text = rules_in(rules, config), read_text(cases, _LONGEST_FILE)
    with compiling_ahead():
        results = run_cases(text, parsed, cases)
    failed = [result for result in results if result.failures]
    for result in failed:
        print(printable(f"{cases}:{result.line}: FAILED {result.name}"))
        print(*(f"  {line}" for line in result.failures), "", sep="\n")
    print(f"{len(results) - len(failed):,} passed, {len(failed):,} failed.", flush=True)
    raise typer.Exit(1 if failed else 0)
