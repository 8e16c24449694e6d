"""One rule's counts on one batch, through one lane of a device."""

import numpy as np

from ...kernels.cuda.tallies import ALL_VOTES, COUNTS_WITH_VOTES, NEARNESS, conclude
from ...kernels.jit import Array
from ...kernels.join.tally import EQUALITY
from ...kernels.match.batches import GROUP, VERTICES
from ...kernels.match.cells import BY_WORDS
from ..execution.batch_buffer import Unfolded
from ..execution.rule_evaluator import RuleEvaluator
from ..state.view import View
from .device import ALLOCATION_BYTES, STREAMS, Item, Lane, rounded
from .inputs import attribute_items, needs_of
from .source import JOB, SETTINGS, SIDE, SLICE
from .tiles import SKETCH_BYTES, Tile, flat_bytes, other_tiles, own_tiles

_JOB_BYTES = 8 * (len(JOB) + 2 * len(SIDE))
_MOST_SLICES = 256
_SIDES = ("own", "other")


class Counting:
    def __init__(
        self, lane: Lane, view: View, evaluator: RuleEvaluator, unfolded: Unfolded
    ) -> None:
        assert unfolded.packed
        self._lane, self._view, self._unfolded, self._packed = lane, view, unfolded, unfolded.packed
        self._join, self._needs = evaluator.join, needs_of(evaluator)
        self._rule = rule = evaluator.join.settings.copy()[0]
        rule["sketch"] *= rule["sketch"] <= BY_WORDS  # a device sketches only texts
        self._attributes = attribute_items(view, self._needs)
        self._widths = unfolded.batch.own.shape[1], unfolded.batch.other.shape[1]
        own, other = evaluator.join.columns[:, rule["partner"]].tolist()
        self._partners = own, 0 if own else other  # the column, on the side that tells repeats
        has_votes = self._packed.layer and rule["form"] == EQUALITY and not rule["peers"]
        self._count_width = COUNTS_WITH_VOTES if has_votes else ALL_VOTES
        self._tables: dict[str, Array] = {
            "code": evaluator.code, "columns": self._join.columns,
            "slots": np.zeros(len(view.slots), np.int64), "premises": self._join.premises,
            "vote_reads": self._join.vote_reads, "own_parts": self._packed.parts[0],
            "other_parts": self._packed.parts[1],
        }  # fmt: skip

    def count(self, places: Array, most_rows: int, out: Array) -> Array:
        """Tally some adjacent places into `out`. Return which of them the device could not."""
        unfolded, packed, room = self._unfolded, self._packed, self._room(most_rows)
        flat, firsts = unfolded.batch.other[1 : unfolded.other_rows], packed.firsts
        others = other_tiles(packed.rows[1], flat, unfolded.groups, self._partners[1], room)
        firsts = firsts[places[0] : places[-1] + 2]
        counts = np.zeros((firsts[-1] - firsts[0], self._count_width), np.int32)
        for own in own_tiles(packed.rows[0], firsts, self._widths[0], room):
            sums = counts[own.numbers[0] - firsts[0] :][: len(own.numbers)]
            marks = np.zeros(own.flat_count // 32 + 1 if self._partners[0] else 0, np.int32)
            for other in others:
                found = self._run(own, other, marks, is_last=other is others[-1])
                nearness = np.maximum(sums[:, NEARNESS], found[:, NEARNESS])
                sums += found
                sums[:, NEARNESS] = nearness
        left = np.empty(len(places), np.bool_)
        conclude(
            self._view.arrays, self._join.settings, unfolded.batch, packed.firsts, packed.rows[0],
            counts, places, packed.layer, out, left,
        )  # fmt: skip
        return left

    def _room(self, most_rows: int) -> int:
        """Return the bytes that the tile of one side may take."""
        fixed = _JOB_BYTES + sum(table.nbytes for table in self._tables.values())
        fixed += 4 * self._unfolded.groups + 4 * ALLOCATION_BYTES
        free = self._lane.device.budget_bytes - sum(rounded(i.size) for i in self._attributes)
        wanted = 2 * most_rows * flat_bytes(max(self._widths))  # with as much for succinct rows
        return max(min((free // STREAMS - fixed) // 2, wanted), 1)

    def _run(self, own: Tile, other: Tile, marks: Array, *, is_last: bool) -> Array:
        """Join two tiles, and return the counts. `marks` go from one other tile to the next."""
        lane, tiles, token = self._lane, (own, other), self._packed.token
        items = [*(Item((token, t.name), 0, t.size, t.content) for t in tiles), *self._attributes]
        found = np.empty((len(own.numbers), self._count_width), np.int32)
        sizes = {name: table.nbytes for name, table in self._tables.items()}
        sizes["sketches"] = SKETCH_BYTES * other.flat_count * bool(self._rule["sketch"])
        chained = 4 * (own if self._partners[0] else other).flat_count
        zeroed = {"chains": chained, "marks": marks.nbytes, "counts": found.nbytes}
        for side, width, tile in zip(_SIDES, self._widths, tiles, strict=True):
            zeroed[f"{side}_flat"] = 4 * (width + 1) * tile.flat_count
        sizes |= {"links": chained, **zeroed}
        with lane.device.holding(lane, items, _JOB_BYTES + sum(sizes.values())) as addresses:
            *addresses, job = addresses
            starts = np.cumsum([job + _JOB_BYTES, *sizes.values()]).tolist()
            at = dict(zip(sizes, starts, strict=False))
            lane.upload(job, self._job(tiles, addresses, at))
            lane.zero(at["chains"], sum(zeroed.values()))
            if marks.any():
                lane.upload(at["marks"], marks)
            lane.launch("unfold_rows", job, max(len(tile.numbers) for tile in tiles), len(tiles))
            if self._rule["sketch"]:
                lane.launch("sketch_rows", job, other.flat_count)
            slices = min(int(np.diff(other.groups).max(initial=0)) // SLICE + 1, _MOST_SLICES)
            lane.launch("count_partners", job, own.flat_count, slices)
            if not is_last:
                lane.download(at["marks"], marks)
            elif len(marks):
                lane.launch("judge_marked", job, own.flat_count)
            lane.download(at["counts"], found)
        return found

    def _job(self, tiles: tuple[Tile, Tile], addresses: list[int], at: dict[str, int]) -> Array:
        """Return `struct Job` and the tables that follow it.

        `addresses` are those of the tiles and the attributes, and `at` those in the scratch bytes.
        """
        rule, join, slots = self._rule, self._join, self._needs.slots
        self._tables["slots"][list(slots)] = addresses[2 : 2 + len(slots)]
        job = {name: int(rule[name]) for name in SETTINGS} | at
        job |= zip(("entries", "utf8", "words", "index"), addresses[2 + len(slots) :], strict=False)
        job |= {
            "sketch_limit": rule["sketch_limit"].view(np.int64), "layer": self._packed.layer,
            "variables": join.columns.shape[1], "count_width": self._count_width,
            "premise_count": len(join.premises), "vote_read_count": len(join.vote_reads),
            "index_width": self._view.texts.arrays.index.shape[1],
            "groups": addresses[1] + tiles[1].index.nbytes,
        }  # fmt: skip
        fields = [job.get(name, 0) for name in JOB]
        for number, (name, tile) in enumerate(zip(_SIDES, tiles, strict=True)):
            side = {
                "index": addresses[number], "count": len(tile.numbers),
                "words": addresses[number] + tile.index.nbytes + tile.groups.nbytes,
                "parts": at[f"{name}_parts"], "part_count": len(self._packed.parts[number]),
                "flat": at[f"{name}_flat"], "flat_count": tile.flat_count,
                "width": self._widths[number] + 1, "star": job[name],
                "partner": self._partners[number], "owner": GROUP if number else VERTICES,
                "chains": at["chains"], "links": at["links"],
            }  # fmt: skip
            side |= zip(("divided_by", "low", "high"), tile.divided_by, strict=True)
            fields += [side[field] for field in SIDE]
        return np.concatenate([fields, *(table.ravel() for table in self._tables.values())])
