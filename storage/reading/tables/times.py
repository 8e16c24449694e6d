"""The time of each row of a table, from one column or several."""

import logging
from collections.abc import Callable
from datetime import UTC, tzinfo
from typing import NamedTuple

import numpy as np

from ....kernels.graph.pools import NO_TIME
from ....kernels.jit import Array
from ....kernels.values import FLOAT, INTEGER, MISSING
from ...errors import InputError
from ...messages.timestamps import read_time
from ..arrow import Strings, encoded, pa, taken
from ..cells import traits as t
from ..cells.columns import Plan, dates_of, values_of
from ..cells.dates import DAY_S, days_of, is_clock
from ..spool import Spool, Ticket
from .body import Block, Body
from .zones import SECOND, offsets_at, second_passes

SHEET_DAYS = range(20_000, 80_000)  # as a Unix time, these would all be 1 January 1970
_MOST_SECONDS = 2**63 // SECOND - 2 * DAY_S

log = logging.getLogger("starclean")


class TimeColumn(NamedTuple):
    place: int
    name: str
    plan: Plan


class _Read(NamedTuple):
    """Times as the cells have them. Those with a zone are in UTC already."""

    times: Array
    is_local: Array


class Times:
    """The columns are one with whole times; or a date and a time of day; or a year, a month, a
    day and so on. With `assumes_utc`, a time needs no zone. Raises InputError."""

    def __init__(
        self,
        body: Body,
        columns: list[TimeColumn],
        place: str,
        zone: tzinfo | None,
        spool: Spool,
        *,
        assumes_utc: bool,
    ) -> None:
        self._body, self._columns, self._place, self._spool = body, columns, place, spool
        self._zone = zone or (UTC if assumes_utc else None)
        self._tickets: list[Ticket] = []
        self._repeated: dict[int, tuple[Array, Array]] = {}  # by block: rows, and how much later
        self.spans: list[tuple[int, int]] = []  # each block's first and last
        self.untimed = self.first_untimed_line = 0
        self.has_local = False  # whether some time names no zone
        self._has_warned = False
        for block in body:
            self._keep(block, self._in_utc(block, self._read(block)))

    def of(self, block: Block) -> Array:
        """Return the Unix nanoseconds of the rows with data, or NO_TIME."""
        return self._spool.get(self._tickets[block.number])

    def _keep(self, block: Block, times: Array) -> None:
        real = times[times != NO_TIME]
        if len(real) < len(times) and not self.untimed:
            self.first_untimed_line = int(block.lines[block.rows[times.argmin()]])
        self.untimed += len(times) - len(real)
        self._tickets.append(self._spool.put(times))
        self.spans.append((int(real.min()), int(real.max())) if len(real) else (NO_TIME, NO_TIME))

    def _fault(self, block: Block, row: int, column: TimeColumn, cause: str) -> InputError:
        return InputError(f"{self._place}:{block.lines[block.rows[row]]}: `{column.name}` {cause}")

    def _refuse(self, block: Block, is_bad: Array, column: TimeColumn, cause: str) -> None:
        for row in np.flatnonzero(is_bad)[:1].tolist():
            text = block.lexicon.text(block.column(column.place)[row])
            raise self._fault(block, row, column, f"is {text[:40]!r}, {cause}")

    def _read(self, block: Block) -> _Read:
        if len(self._columns) > 2:
            return self._from_parts(block)
        read = self._whole(block, self._columns[0])
        return self._with_clock(block, read) if self._columns[1:] else read

    def _whole(self, block: Block, column: TimeColumn) -> _Read:
        lexicon, codes = block.lexicon, block.column(column.place)
        kinds, bits = values_of(lexicon, codes, column.plan)
        is_known, seconds = dates_of(lexicon, codes, column.plan)
        seconds, nanoseconds = seconds - lexicon.offsets_s[codes], lexicon.nanoseconds[codes]
        is_local = is_known & (lexicon.traits[codes] & t.ZONED == 0)
        is_known &= abs(seconds) < _MOST_SECONDS
        times = np.where(is_known, seconds * SECOND + nanoseconds, NO_TIME)
        if len(at := np.flatnonzero((kinds == INTEGER) | (kinds == FLOAT))):
            times[at], is_local[at] = _from_numbers(kinds[at], bits[at])
        rest = np.flatnonzero((times == NO_TIME) & (kinds != MISSING))
        rest = rest[lexicon.traits[codes[rest]] & t.NULL == 0]
        distinct, firsts, which = np.unique(codes[rest], return_index=True, return_inverse=True)
        found = np.empty(len(distinct), np.int64)
        for n in np.argsort(firsts).tolist():
            try:
                found[n] = _odd_time(lexicon.text(int(distinct[n])), self._zone)
            except ValueError as error:
                cause = str(error).replace("ZONE", "--zone")
                raise self._fault(block, int(rest[firsts[n]]), column, cause) from None
        times[rest], is_local[rest] = found[which], False
        return _Read(times, is_local)

    def _with_clock(self, block: Block, days: _Read) -> _Read:
        lexicon, (date, clock) = block.lexicon, self._columns
        codes, has_day = block.column(clock.place), days.times != NO_TIME
        traits = lexicon.traits[codes]
        has_clock = traits & t.CLOCK != 0
        self._refuse(block, has_day & ~has_clock, clock, "not a time of day such as 08:30:00")
        self._refuse(block, has_clock & ~has_day, date, "though the row has a time of day")
        is_bad = has_day & (days.times % (DAY_S * SECOND) != 0)
        self._refuse(block, is_bad, date, f"and so has a time of day, as `{clock.name}` does")
        since = (lexicon.first[codes] - lexicon.offsets_s[codes]) * SECOND
        times = np.where(has_day, days.times + since + lexicon.nanoseconds[codes], NO_TIME)
        return _Read(times, days.is_local & (traits & t.ZONED == 0))

    def _from_parts(self, block: Block) -> _Read:
        parts = np.zeros((6, len(block.rows)), np.int64)
        ranges = (1678, 2261), (1, 12), (1, 31), (0, 24), (0, 59), (0, 59)
        words = "year", "month", "day", "hour", "minute", "second"
        for part, column, (low, high), word in zip(
            parts, self._columns, ranges, words, strict=False
        ):
            kinds, part[:] = values_of(block.lexicon, block.column(column.place), Plan("number"))
            self._refuse(
                block,
                (kinds != INTEGER) | (part < low) | (part > high),
                column,
                f"which is no {word}",
            )
        days, is_real = days_of(*parts[:3])
        self._refuse(block, ~is_real, self._columns[2], "and that month has no such day")
        seconds = days * DAY_S + 3600 * parts[3] + 60 * parts[4] + parts[5]
        return _Read(seconds * SECOND, np.ones(len(days), bool))

    def _in_utc(self, block: Block, read: _Read) -> Array:
        times, local = read.times, np.flatnonzero(read.is_local)
        if not len(local):
            return times
        if not self._zone:
            self._refuse(
                block, read.is_local, self._columns[0], "with no zone: give one with --zone"
            )
        self.has_local = True
        first, second = offsets_at(times[local] // SECOND, self._zone or UTC)
        times[local] -= first * SECOND
        if (is_repeated := first > second).any():
            self._repeated[block.number] = (
                local[is_repeated],
                (first - second)[is_repeated] * SECOND,
            )
        if (first < second).any() and not self._has_warned:
            self._has_warned, line = True, block.lines[block.rows[local[(first < second).argmax()]]]
            log.warning(
                "%s:%d: the clocks of %s skip this time. If the logger keeps one time all year, "
                "give its offset, as in --zone +01:00", self._place, line, self._zone,
            )  # fmt: skip
        return times

    def settle_repeated_hours(self, series_of: Callable[[Block], Strings]) -> None:
        """Tell the two passes of such an hour apart by the order of each series' rows."""
        if not self._repeated:
            return
        series, times, lines, forward = [], [], [], 0
        for block in self._body:
            names, own = series_of(block), self.of(block)
            codes = encoded(names)[0]
            order = np.argsort(codes, kind="stable")
            forward += np.sign(np.diff(own[order] // 2)[np.diff(codes[order]) == 0]).sum()
            if block.number in self._repeated:
                rows = self._repeated[block.number][0]
                series.append(taken(names, rows))
                times.append(own[rows])
                lines.append(block.lines[block.rows[rows]])
        way = slice(None, None, 1 if forward >= 0 else -1)
        codes = encoded(pa.concat_arrays(series))[0]
        is_second, is_unclear = (
            f[way] for f in second_passes(codes[way], np.concatenate(times)[way])
        )
        for number, (rows, later) in self._repeated.items():
            own = self._spool.get(self._tickets[number])
            own[rows] += later * is_second[: len(rows)]
            is_second, self._tickets[number] = is_second[len(rows) :], self._spool.put(own)
            self.spans[number] = int(own[own != NO_TIME].min()), int(own.max())
        if is_unclear.any():
            log.warning(
                "%s:%d: this time comes twice in %s, and the order of the rows does not show which "
                "is meant, so it may be an hour off",
                self._place, np.concatenate(lines)[is_unclear.argmax()], self._zone,
            )  # fmt: skip


def _from_numbers(kinds: Array, bits: Array) -> _Read:
    """Read Unix times, and digits such as 20240101. Any that is in doubt gets NO_TIME."""
    floats = np.where(kinds == FLOAT, bits.view(np.float64), 0).clip(-9.2e18, 9.2e18)
    whole = np.where(kinds == FLOAT, floats.astype(np.int64), bits)
    size = abs(whole)
    unit = np.select([size < 10**11, size < 10**14, size < 10**17], [SECOND, 10**6, 10**3], 1)
    fraction = 1000 * np.rint((floats - np.trunc(floats)) * unit / 1000).astype(np.int64)
    is_sound = (size < (2**63 - 1) // unit) & (abs(floats) < 9.2e18)
    is_sound &= (whole < SHEET_DAYS.start) | (whole >= SHEET_DAYS.stop)
    times, is_local = (
        np.where(is_sound, whole * unit + fraction, NO_TIME),
        np.zeros(len(bits), bool),
    )
    for digits in 8, 12, 14:
        century = whole // 10 ** (digits - 2)
        if len(at := np.flatnonzero((kinds == INTEGER) & (century >= 19) & (century <= 20))):
            full = whole[at] * 10 ** (14 - digits)
            month, day, hour, minute, second = (full // 100**n % 100 for n in range(4, -1, -1))
            days, is_real = days_of(full // 10**10, month, day)
            clock = 3600 * hour + 60 * minute + second
            is_real &= (clock <= DAY_S) & (minute < 60) & (second < 60)
            times[at], is_local[at] = (
                np.where(is_real, (days * DAY_S + clock) * SECOND, NO_TIME),
                True,
            )
    return _Read(times, is_local)


def _odd_time(text: str, zone: tzinfo | None) -> int:
    """Read a time in a rare form, or say what is wrong with it. Raises ValueError."""
    if is_clock(text):
        raise ValueError(f"is {text!r}, with no date; name the column of dates with --time too")
    whole = text.replace(",", ".").partition(".")[0]
    if whole.isascii() and whole.isdigit() and len(whole) < 15:
        if int(whole) in SHEET_DAYS:
            raise ValueError(f"is {text}, a spreadsheet's count of days; show it as a date")
        forms = {8: "%Y%m%d", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
        if whole == text and text.startswith(("19", "20")):
            return read_time(text, zone=zone, form=forms.get(len(text)))
    return read_time(text, zone=zone)
