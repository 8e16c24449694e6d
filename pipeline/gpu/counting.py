"""One rule's counts on one batch, through one lane of a device."""

import numpy as np

from ...kernels.graph.timeline import FOREVER, TRUTH_LAYER
from ...kernels.jit import Array
from ...kernels.join.tally import EVERY, MOSTLY
from ...kernels.match.batches import GROUP, HORIZON, START
from ..execution.batch_buffer import Unfolded
from ..execution.rule_evaluator import RuleEvaluator
from ..state.view import View
from .device import ALLOCATION_BYTES, STREAMS, Item, Lane, rounded
from .inputs import Needs, Tile, attribute_items, other_tiles, own_ranges
from .source import FOR_THE_CPU, JOB, SETTINGS, SLICE, VARIES

_SKETCH_BYTES, _COUNT_BYTES = 16, 12  # for each other row, and each own one
_MOST_SLICES = 256


class Counting:
    def __init__(
        self, lane: Lane, view: View, evaluator: RuleEvaluator, needs: Needs, unfolded: Unfolded
    ) -> None:
        self._lane, self._view, self._needs, self._unfolded = lane, view, needs, unfolded
        self._judge, self._code, self._rule = evaluator, evaluator.code, evaluator.join.settings[0]
        self._attributes = attribute_items(view, needs)
        self._own_partner, self._other_partner = evaluator.join.columns[
            :, self._rule["partner"]
        ].tolist()

    def count(self, places: Array, most_rows: int, out: Array) -> Array:
        """Tally some adjacent places into `out`. Return which of them the device could not."""
        unfolded, batch = self._unfolded, self._unfolded.batch
        most_rows = self._rows_that_fit(most_rows)
        column = 0 if self._own_partner else self._other_partner
        tiles = other_tiles(unfolded, column, most_rows)
        spans = batch.spans[places[0] : places[-1] + 2]
        first, end = spans[[0, -1], START].tolist()
        counts = np.zeros((end - first, 3), np.int64)
        for number, tile in enumerate(tiles):
            for start, stop in own_ranges(unfolded, places, most_rows):
                found = self._run(start, stop, (column, most_rows, number), tile)
                counts[start - first : stop - first, :2] += found[:, :2]
                counts[start - first : stop - first, 2] |= found[:, 2]
        return self._sum_up(places, batch.own[first:end], counts, out)

    def _rows_that_fit(self, most_rows: int) -> int:
        batch, fixed = self._unfolded.batch, self._code.nbytes + 4 * self._unfolded.groups
        free = self._lane.device.budget_bytes - sum(rounded(i.size) for i in self._attributes)
        row_bytes = 4 * (batch.own.shape[1] + batch.other.shape[1]) + _SKETCH_BYTES + _COUNT_BYTES
        return max(min((free // STREAMS - fixed - 6 * ALLOCATION_BYTES) // row_bytes, most_rows), 1)

    def _run(self, start: int, stop: int, tile_name: tuple[int, ...], tile: Tile) -> Array:
        lane, rule, columns = self._lane, self._rule, self._judge.join.columns
        own, token = self._unfolded.batch.own[start:stop], self._unfolded.token
        items = [
            Item((token, start, stop), 0, own.nbytes, own.view),
            Item((token, "rows", tile_name), 0, tile.rows.nbytes, tile.rows.view),
            Item((token, "groups", tile_name), 0, tile.starts.nbytes, tile.starts.view),
            *self._attributes,
        ]
        slots = np.zeros(len(self._view.slots), np.int64)
        sizes = {
            "code": self._code.nbytes, "columns": columns.nbytes, "slots": slots.nbytes,
            "sketches": _SKETCH_BYTES * len(tile.rows) * bool(rule["sketch"]),
            "counts": _COUNT_BYTES * len(own),
        }  # fmt: skip
        with lane.device.holding(lane, items, 8 * len(JOB) + sum(sizes.values())) as addresses:
            *addresses, scratch = addresses
            job = {name: int(rule[name]) for name in SETTINGS}
            job |= zip(("own_rows", "other_rows", "groups"), addresses, strict=False)
            job |= zip(
                ("utf8", "words", "index"), addresses[3 + len(self._needs.slots) :], strict=False
            )
            job |= zip(sizes, np.cumsum([scratch + 8 * len(JOB), *sizes.values()]), strict=False)
            job |= {
                "sketch_limit": rule["sketch_limit"].view(np.int64), "variables": columns.shape[1],
                "own_width": own.shape[1], "other_width": tile.rows.shape[1],
                "own_count": len(own), "other_count": len(tile.rows),
                "index_width": self._view.texts.arrays.index.shape[1],
            }  # fmt: skip
            slots[list(self._needs.slots)] = addresses[3 : 3 + len(self._needs.slots)]
            fields = np.array([job.get(name, 0) for name in JOB], np.int64)
            lane.upload(
                scratch, np.concatenate([fields, self._code.ravel(), columns.ravel(), slots])
            )
            lane.zero(int(job["counts"]), sizes["counts"])
            if rule["sketch"]:
                lane.launch("sketch_rows", scratch, len(tile.rows))
            slices = min(int(np.diff(tile.starts).max(initial=0)) // SLICE + 1, _MOST_SLICES)
            lane.launch("count_partners", scratch, len(own), slices)
            found = np.empty((len(own), 3), np.int32)
            lane.download(int(job["counts"]), found)
        return found

    def _sum_up(self, places: Array, rows: Array, counts: Array, out: Array) -> Array:
        """Go from own rows to subjects."""
        batch, rule = self._unfolded.batch, self._rule
        spans = batch.spans[places[0] : places[-1] + 2]
        owners = np.repeat(np.arange(len(places)), np.diff(spans[:, START]))

        def total(column: int) -> Array:
            if not self._own_partner:
                return np.bincount(owners, counts[:, column], len(places)).astype(np.int32)
            pairs = (owners << 32 | rows[:, self._own_partner])[counts[:, column] > 0]
            return np.bincount(np.unique(pairs) >> 32, minlength=len(places))

        def any_row(holds: Array) -> Array:
            return np.bincount(owners[holds], minlength=len(places)) > 0

        row_varies = counts[:, 2] & VARIES != 0
        if rule["other"]:
            row_varies |= batch.groups[rows[:, GROUP], HORIZON] != FOREVER
        own_cells = self._view.arrays.cells[rule["slot"]][batch.subjects[places]]
        varies = any_row(row_varies) | (spans[:-1, HORIZON] != FOREVER) | (own_cells["first"] != 0)
        agree, disagree = total(0), total(1)
        result = out[places[0] : places[-1] + 1]
        result["agree"], result["disagree"] = agree, disagree
        result["horizon"] = np.where(varies, TRUTH_LAYER, FOREVER)  # an early one is never wrong
        if rule["quantifier"] == MOSTLY:
            result["violated"] = disagree > agree
        else:
            result["violated"] = (disagree > 0) & ((agree == 0) | (rule["quantifier"] == EVERY))
        return any_row(counts[:, 2] & FOR_THE_CPU != 0)
