"""Which tables there are. Stars are bundled as they are first matched, and again when that pays."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

from ..planner.bundles import Bundle, Bundler, Mode, Traffic
from ..planner.canonical_stars import CanonicalStar
from ..state.view import SHAPE, View
from ..stats import Stats
from ..tuning import Tuning
from .buffers import Buffers
from .bundle_arrays import BundleArrays
from .path_tasks import PathTask
from .rule_evaluator import RuleEvaluator
from .table import Table
from .tasks import Task

_FIXED_MODES = {"always": Mode.GREEDY, "never": Mode.DISABLED}
_MOST_REMEMBERED = 1000


class Catalogue:
    def __init__(
        self,
        evaluators: Sequence[RuleEvaluator],
        view: View,
        buffers: Buffers,
        tuning: Tuning,
        stats: Stats,
    ) -> None:
        self._evaluators, self._view, self._buffers = evaluators, view, buffers
        self._tuning, self._stats = tuning, stats
        self.tables: dict[Bundle, Table] = {}
        self.mode = _FIXED_MODES.get(tuning.bundling, Mode.GREEDY)
        self._tasks: dict[tuple[RuleEvaluator, ...], list[Task]] = {}
        self._backlogs = [0, 0]  # the sum and the count of those seen since the last review
        self._regret = 0.0  # what better bundles would have saved so far
        self.follow_stars()

    def follow_stars(self) -> None:
        """Give the rules' stars tables, as they are now. A table stays if all its stars do."""
        evaluators = self._evaluators
        self._stars = [star for evaluator in evaluators for star in evaluator.stars]
        self._last_layers = {s: j.phase[-1] if j.phase else 0 for j in evaluators for s in j.stars}
        kept = [bundle for bundle in self.tables if self._last_layers.keys() >= {*bundle}]
        placed = {star for bundle in kept for star in bundle}
        rest = [star for star in self._stars if star not in placed]
        self._adopt(kept + self._bundler(rest, Traffic(1, {})).bundles(self.mode))

    @property
    def is_building(self) -> bool:
        return bool(self._unbegun) and any(not table.is_built for table in self._unbegun)

    def tasks(self, evaluators: tuple[RuleEvaluator, ...]) -> list[Task]:
        if evaluators not in self._tasks:
            if len(self._tasks) >= _MOST_REMEMBERED:
                self._tasks.clear()
            by_tables = defaultdict(list)
            for evaluator in evaluators:
                by_tables[*evaluator.tables, evaluator.path_slot].append(evaluator)
            # Those that compare pairs come first, to have the most of stage 1 to overlap with.
            groups = sorted(by_tables.values(), key=lambda js: not any(j.plan.cross for j in js))
            self._tasks[evaluators] = [
                (PathTask if alike[0].path_slot else Task)(alike, self._view) for alike in groups
            ]
        return self._tasks[evaluators]

    def adapt(self, backlog_rows: int) -> bool:
        """Take note of stage 2's queue, and tell whether that has changed the tables.

        The stars that have not been matched yet follow the mode at once, since that is free.
        """
        self._backlogs[0] += backlog_rows
        self._backlogs[1] += 1
        if not self._unbegun:
            return False
        self._unbegun = [table for table in self._unbegun if not table.is_begun]
        if not self._unbegun or self._mode_for(backlog_rows) == self.mode:
            return False
        unbuilt = [star for table in self._unbegun for star in table.bundle]
        self.mode = self._mode_for(backlog_rows)
        built = [bundle for bundle, table in self.tables.items() if table.is_begun]
        unbuilt.sort(key=self._stars.index)
        self._adopt(built + self._bundler(unbuilt, Traffic(1, {})).bundles(self.mode))
        return True

    def review(self) -> bool:
        """Between steps: bundle afresh once the old bundles have wasted what new ones will cost.

        So re-bundling never takes more than the work that it would have saved already. Tells
        whether there are new tables to build.
        """
        view = self._view
        if view.changes_seen < max(self._tuning.review_changes, view.graph.vertex_count // 4):
            return False
        counts = view.take_traffic()
        if self._tuning.bundling != "adaptive":
            return False
        self.mode = self._mode_for(self._backlogs[0] // max(self._backlogs[1], 1))
        self._backlogs = [0, 0]
        traffic = Traffic(counts[SHAPE], {name: counts[slot] for name, slot in view.slots.items()})
        bundler = self._bundler(self._stars, traffic)
        better = bundler.bundles(self.mode)
        saving = bundler.cost(self.tables, self.mode) - bundler.cost(better, self.mode)
        self._regret = self._regret + saving if saving > 0 else 0
        steps = sum(bundler.size(bundle) for bundle in better if bundle not in self.tables)
        if not self._regret > steps * view.graph.vertex_count > 0:
            return False
        self._regret = 0
        self._stats.rebundlings += 1
        self._adopt(better)
        return True

    def _mode_for(self, backlog_rows: int) -> Mode:
        low, high = self._tuning.backlog_rows
        adaptive = Mode((backlog_rows > low) + (backlog_rows > high))
        return _FIXED_MODES.get(self._tuning.bundling, adaptive)

    def _bundler(self, stars: Sequence[CanonicalStar], traffic: Traffic) -> Bundler:
        return Bundler(stars, traffic, self._view.ordering.pass_rate)

    def _adopt(self, bundles: Iterable[Bundle]) -> None:
        old, self._tasks = dict(self.tables), {}
        self.tables = {b: old.pop(b) if b in old else self._new_table(b) for b in bundles}
        self._unbegun = [table for table in self.tables.values() if not table.is_begun]
        for table in old.values():
            self._buffers.discard(table.pages)
        table_of = {star: table for bundle, table in self.tables.items() for star in bundle}
        for evaluator in self._evaluators:
            if (tables := [table_of[star] for star in evaluator.stars]) != evaluator.tables:
                evaluator.attach(tables)

    def _new_table(self, bundle: Bundle) -> Table:
        layout = BundleArrays(bundle, self._view, max(self._last_layers[star] for star in bundle))
        return Table(bundle, layout, self._buffers, self._view, self._stats)
