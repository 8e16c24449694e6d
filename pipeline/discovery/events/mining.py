"""The loop of creator and critic, and the rule file."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from ....storage.errors import InputError, nearest_hint, printable
from ....storage.files import written
from ..mining import head_of, unused_name
from ..search import Clock, Goals
from .chronicle import Chronicle
from .creator import Creator
from .critic import Critic, Forecast
from .patterns import Head, Pattern

_ROUNDS, _WALKS = 25, 250  # as in the thesis

_FIGURES = (
    "Support counts the `now` occurrences that led to a true prediction.",
    "Confidence is the share of the predictions that came true.",
)


def discover(
    chronicle: Chronicle, out: Path, horizon_s: int, goals: Goals, report: Callable[[str], None]
) -> tuple[list[Forecast], bool]:
    """Write the rules to `out`, if there are any. Tell whether the time ran out."""
    if not chronicle.events:
        cause = "the data has no occurrences: edges of one label, sent with several times in `ts`"
        raise InputError(f"--horizon: {cause}, between vertices that are in the data too")
    for focus in set(goals.focus) - chronicle.events.keys():
        hint = nearest_hint(focus, chronicle.events)
        raise InputError(printable(f"--focus: the data has no occurrences of `{focus}`{hint}"))
    clock = Clock(goals.seconds, report)
    creator = Creator(chronicle, horizon_s, goals.size, sorted(goals.focus or chronicle.events))
    critic = Critic(chronicle, horizon_s, goals, clock)
    seen, best = set[Pattern](), dict[tuple[Pattern, Head], Forecast]()

    def evaluator(pattern: Pattern) -> None:
        if pattern in seen or not clock.allows_more():
            return
        seen.add(pattern)
        for part, _ in pattern.parts():
            evaluator(part)
        forecasts = [*critic.forecasts(pattern)]
        creator.learn(pattern, has_paid=bool(forecasts))
        for found in forecasts:
            key = pattern.shape, found.head
            best[key] = max(best.get(key, found), found, key=lambda each: each.support)

    for number in range(_ROUNDS + 1):
        report(f"patterns of occurrences, {100 * number // (_ROUNDS + 1)}%")
        for pattern in creator.walks(_WALKS) if number else creator.singles():
            evaluator(pattern)
    if best:
        parts = [head_of(*_FIGURES, is_cut_short=clock.has_cut_short), *_texts(best.values())]
        with written(out) as file:
            file.write("\n".join(parts).encode())
    return [*best.values()], clock.has_cut_short


def _texts(forecasts: Iterable[Forecast]) -> Iterator[str]:
    used = Counter[str]()
    for found in sorted(forecasts, key=lambda each: (each.head.label, -each.support, each)):
        pattern, head, window_s, support, confirmed, predictions = found
        name = unused_name(f"{head.label}_after_{pattern.edges[0].label}", used)
        figures = f"// support {support:,}; {confirmed:,} of {predictions:,} came true"
        share = f"confidence {confirmed / predictions:.3f}"
        yield f"{figures}\n{pattern.text(name, head, window_s)} {share}\n"
