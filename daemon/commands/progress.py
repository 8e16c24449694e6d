"""Shows how far a long command has got."""

import re
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from ...storage.errors import printable

_LINE_EVERY_S = 10


@contextmanager
def progress(*, names_parts: bool = True, is_live: bool = True) -> Iterator[Callable[[str], None]]:
    """On a terminal it is one line that changes, if `is_live`. Else it is a line every few
    seconds, and with `names_parts` one for each part of the work."""
    from rich.console import Console
    from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

    console, said, said_at = Console(stderr=True), set[str](), time.monotonic()
    is_live &= console.is_terminal
    columns = SpinnerColumn(), TimeElapsedColumn(), TextColumn("{task.description}", markup=False)
    with Progress(
        *columns, console=console, transient=True, disable=not is_live,
        redirect_stdout=False,
    ) as shown:  # fmt: skip
        task = shown.add_task("")

        def report(text: str) -> None:
            nonlocal said_at
            shown.update(task, description=printable(text))
            part, is_due = re.sub(r", \d+%$", "", text), time.monotonic() > said_at + _LINE_EVERY_S
            if not is_live and (is_due or (names_parts and part not in said)):
                said.add(part)
                said_at = time.monotonic()
                print(printable(f"starclean: {text if is_due else part}"), file=sys.stderr)

        yield report
