"""`clean` in shares: of the sensors where the rules allow, and else of the time.

Workers only say what the rules make of each reading. The client divides the history into moments
before that, and does all that follows, hindsight too, as a single process does.
"""

import functools
import itertools
import logging
import pickle
import zlib
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import tzinfo
from typing import Any, NamedTuple

import numpy as np

from ...kernels.graph.pools import NO_TIME
from ...kernels.jit import Array
from ...kernels.values import TEXT
from ...storage.errors import printable
from ...storage.memory.graph import Graph
from ...storage.memory.marks import FIXED, GOOD
from ...storage.memory.values import TextList
from ...storage.memory.writes import writes_of
from ...storage.reading.ordering import WRITES_A_PIECE
from ...storage.reading.readings import Readings
from ...storage.reading.spool import Ticket
from ..advice.wording import listed
from ..cleaning.cleaner import Cleaner, fixed_by, route_for
from ..cleaning.moments import Moments, readings_at
from ..cleaning.tested import testing
from ..cleaning.verdicts import Reasons
from ..rules.syntax import Rule
from ..tuning import Tuning
from .needs import Reads, Unit, units_of
from .outline import Outline
from .pages import NO_TICKS, Job, Page, Selection, Ticker, Workers
from .shares import Group, groups_of
from .stretches import LeadIn, Timeline, unbounded

_INVENTORY = -1  # in place of the number of a piece
# With few sensors, most of the memory goes to the writes that are judged at once.
_WRITES_A_PAGE = WRITES_A_PIECE // 4
_ALL_TIME = NO_TIME, 2**63 - 1

log = logging.getLogger("starclean")


class Clean(NamedTuple):
    rules: Sequence[Rule]
    rounds: int
    zone: tzinfo
    is_tabular: bool

    def on(self, pages: Iterator[Page], tuning: Tuning) -> list[tuple[int, bytes]]:
        """Return marked readings, with their piece. A `place` counts the share's own in that."""
        graph, reasons, route, found = Graph(), Reasons(), None, []
        earlier = Counter[int]()
        for number, batch, is_own in pages:
            writes = writes_of([batch], graph.texts)
            if number == _INVENTORY:
                graph.apply(writes)
                continue
            route = route or route_for(
                self.rules, graph, self.rounds, self.zone, reasons, self.is_tabular, tuning
            )
            positions, numbers = np.flatnonzero(is_own), np.cumsum(writes["first"], dtype=np.int32)
            readings = readings_at(writes, np.cumsum(is_own) + earlier[number] - 1, positions)
            earlier[number] += len(positions)
            route.mark(Moments(writes, numbers - np.int32(1), readings, positions, readings[:0]))
            if len(marked := readings[readings["quality"] != GOOD]):
                numbers = marked["clean_bits"][marked["clean_kind"] == TEXT]
                texts, renumbered = graph.texts.listed(np.unique(numbers).astype(np.int32))
                marked["clean_bits"][marked["clean_kind"] == TEXT] = renumbered[numbers]
                found.append(
                    (number, zlib.compress(pickle.dumps((marked, texts, reasons.listed)), 1))
                )
        return found


class _Share(NamedTuple):
    """It answers for the readings of some attributes of some vertices, in a stretch of time."""

    is_own: Array
    is_judged: Array
    stretch: tuple[int, int]

    def owns(self, readings: Array) -> Array:
        is_in_time = (readings["ts"] >= self.stretch[0]) & (readings["ts"] < self.stretch[1])
        return self.is_own[readings["id"]] & self.is_judged[readings["attr"]] & is_in_time


class SharedCleaner(Cleaner):
    def __init__(
        self, rules: Sequence[Rule], readings: Readings, workers: Workers, **options: Any
    ) -> None:
        self._workers = workers
        self._inventory, self._history = list[Ticket](), list[Ticket]()
        super().__init__(rules, readings, **options)

    def _load(self, inventory: Iterable[Array]) -> None:
        self._units = [unit for unit in units_of(self._rules) if _can_mark(unit.rules)]
        self._outline = outline = Outline(self.graph, self._units)
        for writes in inventory:
            outline.add(writes)
            outline.survey(writes)
            self._inventory.append(outline.keep(writes))

    def _start(self, rounds: int, zone: tzinfo, is_tabular: bool) -> None:
        """The unused route finds a function that cannot be loaded. It also numbers the texts of
        the rules as in a single process, on which the order of equals in the summary rests."""
        route_for(self._rules, self.graph, rounds, zone, self.reasons, False)
        self._work = functools.partial(Clean, rounds=rounds, zone=zone, is_tabular=is_tabular)

    def _warnings(self) -> list[str]:
        return self._outline.warnings(self._written)

    def _marked(self, pieces: Iterable[Moments], report: Callable[[], None]) -> Iterator[Moments]:
        outline, ticker, timeline = self._outline, Ticker(), Timeline()
        for moments in pieces:
            outline.add(moments.writes)
            outline.survey(moments.writes)
            timeline.add(moments.writes["ts"])
            self._history.append(outline.keep((moments, ticker.ticks(moments.writes))))
            report()
        outline.finish()
        shares, found = list[_Share](), defaultdict[int, list[tuple[_Share, Ticket]]](list)
        jobs = self._jobs(timeline, shares) if ticker.now_s != NO_TIME else ()
        for place, marks in enumerate(self._workers.run(jobs)):
            for number, packed in marks:
                found[number].append((shares[place], outline.keep(packed)))
        for number, (moments, _) in enumerate(map(outline.kept, self._history)):
            for share, ticket in found.pop(number, ()):
                self._take(
                    moments.readings, share, *pickle.loads(zlib.decompress(outline.kept(ticket)))
                )
            yield moments

    def _jobs(self, timeline: Timeline, shares: list[_Share]) -> Iterator[Job]:
        """Add the share of each job to `shares`."""
        outline, count = self._outline, self._workers.count
        # Ground truth marks a reading even if no rule reads it.
        trusted = self.attributes & {outline.texts.by_number[name] for name in outline.trusted}
        groups = groups_of(outline, self._units, count)
        if trusted and not groups:
            owners = (np.arange(outline.size) % count).astype(np.min_scalar_type(count))
            groups = [Group([Unit([], Reads(frozenset(), frozenset()))], owners, False)]
        for group in groups:
            more, rules = trusted if group is groups[0] else (), group.rules
            for own, stretch in self._divided(group, timeline):
                held = group.held(outline, own) | own & bool(more)
                selection = Selection(outline, rules, held, more)
                shares.append(share := _Share(own & held, selection.is_read, stretch))
                pages = functools.partial(self._pages, rules, selection, share)
                yield Job(self._work(selection.narrowed(rules)), pages)

    def _divided(self, group: Group, timeline: Timeline) -> Iterator[tuple[Array, tuple[int, int]]]:
        count, waiting = self._workers.count, unbounded(group.rules)
        if not group.is_whole:
            return ((group.owners == share, _ALL_TIME) for share in range(count))
        result = "so each worker holds all the sensors that are read there, for a part of the time"
        if waiting:
            result = (
                f"and `for` with `clear after` in {listed(waiting)} keeps the time in one piece"
            )
            result += ", so one worker judges all that is read there"
        log.warning("%s, %s", group.why_whole(), printable(result))
        stretches = [_ALL_TIME] if waiting else itertools.pairwise(timeline.cuts(count))
        return ((self._outline.labelled(None), stretch) for stretch in stretches)

    def _pages(self, rules: list[Rule], selection: Selection, share: _Share) -> Iterator[bytes]:
        outline, (begin_ns, end_ns) = self._outline, share.stretch
        for writes in map(outline.kept, self._inventory):
            is_kept = selection.needs(writes)
            yield from selection.packed(_INVENTORY, writes, is_kept, is_kept, NO_TICKS)
        lead_in, thinned = LeadIn(outline, rules, begin_ns), dict[int, Ticket]()
        for number in reversed(range(len(self._history))) if begin_ns != NO_TIME else ():
            writes = outline.kept(self._history[number])[0].writes
            if len(writes) and writes["ts"][0] < lead_in.start_ns:
                lead_in.thin(writes, is_kept := selection.needs(writes))
                thinned[number] = outline.keep(is_kept)
        has_started = False
        for number, (moments, ticks) in enumerate(map(outline.kept, self._history)):
            writes, is_own = moments.writes, np.zeros(len(moments.writes), np.bool_)
            if len(writes) and writes["ts"][0] >= end_ns:
                break
            is_own[moments.positions] = share.owns(moments.readings)
            is_kept = (
                outline.kept(thinned[number]) if number in thinned else selection.needs(writes)
            )
            is_due = (ticks["ts"] >= lead_in.start_ns) & (ticks["ts"] < end_ns)
            is_due[:1] |= not has_started  # the values of the inventory count as read at that time
            has_started |= bool(len(ticks))
            is_kept &= writes["ts"] < end_ns
            for start, end in _page_ends(writes["ts"], is_kept):
                due = ticks[is_due & (ticks["place"] >= start) & (ticks["place"] < end)]
                due["place"] -= start
                some = (each[start:end] for each in (writes, is_kept, is_own))
                yield from selection.packed(number, *some, ticks=due)

    def _take(
        self, readings: Array, share: _Share, marked: Array, texts: TextList,
        reasons: list[tuple[str, ...]],
    ) -> None:  # fmt: skip
        """Another group of rules may have marked the same readings, but only one can fix them."""
        places = np.flatnonzero(share.owns(readings))[marked["place"]]
        is_text, is_fixed = marked["clean_kind"] == TEXT, marked["quality"] == FIXED
        marked["clean_bits"][is_text] = self.graph.texts.numbers_of(texts)[
            marked["clean_bits"][is_text]
        ]
        is_news = is_fixed | (readings["quality"][places] == GOOD)
        for name in "quality", "clean_kind", "clean_bits":
            readings[name][places[is_news]] = marked[name][is_news]
        both = readings["reason"][places].astype(np.int64) << 32 | marked["reason"]
        distinct, among = np.unique(both, return_inverse=True)
        pairs = (divmod(pair, 1 << 32) for pair in distinct.tolist())
        joined = [self.reasons.extended(own, reasons[theirs]) for own, theirs in pairs]
        readings["reason"][places] = np.array(joined, np.int64)[among]


def _page_ends(times: Array, is_kept: Array) -> Iterable[tuple[int, int]]:
    """The writes of one time stay together."""
    starts = np.searchsorted(times, times[np.flatnonzero(is_kept)[::_WRITES_A_PAGE]])
    return itertools.pairwise(dict.fromkeys([0, *starts[1:].tolist(), len(times)]))


def _can_mark(rules: Sequence[Rule]) -> bool:
    return bool(testing(rules)) or any(fixed_by(rule) or rule.centre for rule in rules)
