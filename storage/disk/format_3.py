"""Upgrades a store of format 3, whose history had an entry for each reading and for each `for`."""

import bisect
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

import msgspec
import numpy as np

from ...kernels.operators.series import READING, SECOND
from ..memory.series import TAIL
from ..memory.values import Texts, Value, same_value
from .history import CLOCK, MARK, lasting_since, records_of, tails_entry
from .records import Records

_READING, _SERIES = 1, 2
_LASTING = "lasting"  # starts a mark of (rule, subject)
_SERIES_AT_ONCE = 1000
_LAST_NUMBER = 2**63


class _Series:
    def __init__(self, times_ns: list[int], values: list[Value], run_ns: int) -> None:
        self.times_ns, self.values = times_ns, values
        self.first_run_ns = min([run_ns, *times_ns[:1]])

    def add(self, time_ns: int, value: Value, replaces: bool) -> None:
        place = bisect.bisect(self.times_ns, time_ns)
        start = place - (replaces and place > 0 and self.times_ns[place - 1] == time_ns)
        if not start and not (place and same_value(self.values[0], value)):
            self.first_run_ns = time_ns
        self.times_ns[start:place], self.values[start:place] = [time_ns], [value]


def upgrade(records: Records, database: Any) -> None:
    old = map(bytes, records.txn.cursor(database).iternext(keys=False))
    new = [*records_of(_entries(e for record in old for e in msgspec.msgpack.decode(record)))]
    records.drop(database, 0, _LAST_NUMBER)
    for number, record in enumerate(new, 1):
        records.append(database, number, record)


def _entries(old: Iterable[list[Any]]) -> Iterator[Any]:
    series, clock = defaultdict[str, dict[str, _Series]](dict), []
    for kind, *rest in old:
        if kind == _READING:
            series[rest[0]][rest[1]].add(*rest[2:])
        elif kind == _SERIES:
            series[rest[0]][rest[1]] = _Series(*rest[2:])
        elif kind == MARK and rest[0][0] == _LASTING:
            (_, rule, subject), second = rest
            times = [] if second is None else [second * SECOND]
            series[lasting_since(rule)][subject] = _Series(times, [1] * len(times), sum(times))
        elif kind == CLOCK:
            clock = [(kind, *rest)]
        else:
            yield kind, *rest
    yield from clock
    for name, by_id in series.items():
        some = [(id_, each) for id_, each in by_id.items() if each.values]
        for start in range(0, len(some), _SERIES_AT_ONCE):
            yield _tails(name, some[start : start + _SERIES_AT_ONCE])


def _tails(name: str, series: list[tuple[str, _Series]]) -> Any:
    texts, tails, readings = Texts(), [], []
    for id_, each in series:
        tails.append((texts[id_], *[len(each.values)] * 3, each.first_run_ns))
        for time_ns, value in zip(each.times_ns, each.values, strict=True):
            readings.append((time_ns, *texts.pack(value)[::-1]))
    return tails_entry(name, texts, np.array(tails, TAIL), np.array(readings, READING))
