"""`clean` as a function. docs/python.md describes it."""

from collections.abc import Sequence
from os import PathLike
from typing import Any, Literal

from ...storage.errors import InputError
from ...storage.files import Location
from ...storage.reading.options import ReadOptions
from ..api import Rules, clock_for, rules_from
from ..state.layers import DEFAULT_ROUNDS

Columns = str | Sequence[str]


def clean(
    rules: Rules, *sources: Any, id: Columns = (), time: Columns = (), wide: str | None = None,
    missing: str | float | Sequence[str | float] = (), label: str | None = None,
    zone: str | None = None, dates: Literal["dmy", "mdy"] | None = None, hindsight: bool = False,
    reasons: bool = False, report: Location | None = None, rounds: int = DEFAULT_ROUNDS,
) -> Any:  # fmt: skip
    """Judge every reading at its own time, and return the table with its marks.

    A pandas frame comes back as one, and an Arrow table or a file as an Arrow table. Several tables
    that have times come back as a list.
    """
    from ...storage.reading.readings import Readings
    from ...storage.report.report import Report
    from ...storage.writing.cleaned import cleaned_tables
    from .cleaner import Cleaner
    from .outputs import Marks

    parsed, local = rules_from(rules), clock_for(None, 0, zone).zone
    options = ReadOptions(
        id=_texts(id), time=_texts(time), wide=wide, missing=_texts(missing),
        label=_texts(label or ()), zone=zone, dates=dates,
    )  # fmt: skip
    readings = Readings(sources, options)
    if not readings.tables:
        raise InputError("no source is a table with times; name their column with time=")
    cleaner, marks = (
        Cleaner(parsed, readings, rounds=rounds, zone=local, hindsight=hindsight),
        Marks(),
    )
    names = [str(each) for each in sources if isinstance(each, str | PathLike)]
    page = report and Report(", ".join(names) or "table", cleaner.meanings, readings.units, local)
    for judged in cleaner.judged():
        marks.add(judged)
        if page:
            page.add(judged)
    cleaner.warn()
    if page:
        page.write(str(report))
    found = cleaner.as_judged(marks.in_order())
    tables = cleaned_tables(readings, cleaner.attributes, found, reasons=reasons)
    return tables[0] if len(tables) == 1 else tables


def _texts(given: Any) -> list[str]:
    return [str(given)] if isinstance(given, str | int | float) else [*map(str, given)]
