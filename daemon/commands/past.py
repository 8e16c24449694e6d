"""`starclean history`. It reads the history's files, whether or not a daemon is writing them."""

import itertools
import re
import signal
import sys
import time
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple

import msgspec

from ...storage.archive import FOLDER
from ...storage.archive.episodes import Search
from ...storage.archive.readings import file_by_file
from ...storage.archive.rows import Choice, Rows, joined
from ...storage.errors import InputError, StoreError, printable
from ...storage.messages.timestamps import read_time, zone_named
from ..alarms.decisions import seconds_in
from ..archive.queries import as_lines, choice_of, past_actions, past_events
from ..config import Config
from ..text.actions import action_in_words
from ..text.events import in_words, time_in_words, value_in_words
from .remarks import say

_READ_AT_ONCE = 5000
_COLUMNS = "time", "id", "attr", "value", "quality", "clean", "rules"

Line = dict[str, Any]


class Wanted(NamedTuple):
    vertex: str | None
    rule: str | None
    type: Any
    since: str | None
    until: str | None
    readings: bool
    attr: str | None
    limit: int  # 0 is all


def history_folder(config: Config) -> Path:
    """Raises StoreError."""
    folder = Path(config.store.path, FOLDER)
    try:
        next(folder.iterdir())
    except PermissionError:
        cause = f"only root and the daemon's user may read {folder}; try sudo"
        raise StoreError(printable(cause)) from None
    except (OSError, StopIteration):
        raise StoreError(printable(f"no daemon has kept a history in {folder}")) from None
    return folder


def show_history(config: Config, wanted: Wanted, *, as_json: bool, out: str | None) -> None:
    if wanted.readings and (wanted.rule or wanted.type):
        raise InputError("--rule and --type choose among violations and fixes, and not readings")
    if out and not out.lower().removesuffix(".gz").endswith(".csv") and out != "-":
        raise InputError(printable(f"--out {out} must end in .csv or .csv.gz"))
    if re.search(r"[\ud800-\udfff]", f"{wanted.vertex}{wanted.rule}{wanted.attr}"):
        raise InputError("an argument is not UTF-8 text")
    folder, zone = history_folder(config), config.time.zone
    since, until = _time(wanted.since, "--since", zone), _time(wanted.until, "--until", zone)
    if not config.history.days:
        say("`history.days` is 0, so no past is kept")
    if wanted.readings:
        choice = choice_of([wanted.vertex] if wanted.vertex else None, wanted.attr, since, until)
        lines = _readings(folder, choice, wanted.limit)
    else:
        lines = _events(folder, Search(wanted.vertex, wanted.rule, None, since, until), wanted)
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)  # end quietly under `| head`
    if out:
        return _write(lines, out)
    count = 0
    for count, line in enumerate(lines, 1):  # noqa: B007
        sys.stdout.buffer.write(
            msgspec.json.encode(line) + b"\n"
            if as_json
            else f"{printable(_in_words(line))}\n".encode(sys.stdout.encoding, "backslashreplace")
        )
    sys.stdout.flush()
    if not count and not as_json:
        print(f"The history has no such {'readings' if wanted.readings else 'events'}.")
    elif count and count == wanted.limit:
        say(f"these are the newest {count:,}; --limit 0 shows all")


def _time(text: str | None, option: str, zone: str) -> float | None:
    if text is None:
        return None
    if re.fullmatch(r"([0-9.]+[a-z])+", text):
        return time.time() - seconds_in(text, option)
    try:
        return read_time(text, zone=zone_named(zone)) / 1e9
    except ValueError:
        cause = f"`{text}` is neither a duration such as 2h nor a time such as 2026-03-01T08:00"
        raise InputError(printable(f"{option}: {cause}")) from None


def _events(folder: Path, search: Search, wanted: Wanted) -> Iterable[Line]:
    """The oldest come first, as in a log."""
    found, most = list[Line](), wanted.limit or sys.maxsize
    if wanted.type in (None, "action"):
        actions = past_actions(folder, search._replace(limit=most))
        found += [{"type": "action", "ts": action["at"], **action} for action in actions]
    events, search = list[Line](), search._replace(type=wanted.type)
    while wanted.type != "action" and len(events) < most:
        page = past_events(folder, search._replace(limit=min(most, _READ_AT_ONCE)))
        events += page["events"]
        if page["next"] is None:
            break
        search = search._replace(before=page["next"])
    return sorted([*events[::-1], *found[::-1]], key=lambda line: line["ts"])[-most:]


def _readings(folder: Path, choice: Choice, limit: int) -> Iterator[Line]:
    def by_time(readings: Rows) -> Rows:
        readings = readings.in_order()
        return readings.at(readings.rows["ts"].argsort(kind="stable")[-limit:])

    parts = map(by_time, file_by_file(folder, choice))
    if not limit and choice.ids is None:  # which may be more than fits in memory
        return itertools.chain.from_iterable(map(as_lines, parts))
    return as_lines(by_time(joined([*parts])))


def _in_words(line: Line) -> str:
    when = time_in_words(int(line["ts"]))
    if line["type"] == "action":
        return f"{when}  action     {action_in_words(line)}"
    if line["type"] == "reading":
        fix = f" to {value_in_words(line['clean'])}" * (line["quality"] == "fixed")
        rules = f" ({', '.join(line['rules'])})" * bool(line["rules"])
        mark = f"  {line['quality']}{fix}{rules}" * (line["quality"] != "good")
        return f"{when}  {line['id']}  {line['attr']} {line['value']:.15g}{mark}"
    is_violation = line["type"] == "violation"
    text = in_words(line | {"state": "open" if is_violation else "applied"})
    changes = f", the last of {line['changes'] + 1:,}" if line.get("changes") else ""
    if line["end_ts"] is None:
        return f"{when}  {text}{changes}; still {line['state']}"
    return f"{when}  {text}{changes}; {line['state']} at {time_in_words(int(line['end_ts']))}"


def _write(lines: Iterable[Line], out: str) -> None:
    from ...storage.reading.grids.grid import Dialect
    from ...storage.writing.sheets import write_csv

    def row(line: Line) -> list[Any]:
        taken = datetime.fromtimestamp(line["ts"], UTC).isoformat().replace("+00:00", "Z")
        return [taken, *map(line.get, _COLUMNS[1:-1]), " ".join(line["rules"])]

    write_csv(out, itertools.chain([_COLUMNS], map(row, lines)), Dialect())
