"""Turns counts and traces into the plain lists and dictionaries that the page reads."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...kernels.jit import Array
from ...kernels.values import BOOLEAN, FLOAT, INTEGER, TEXT
from ...storage.errors import printable
from ...storage.memory.marks import FILLED, FIXED, GOOD
from .counts import Counts
from .traces import Trace

MOST_RULES = 500
MOST_TEXTS_A_PLOT = 50
_MOST_RULES_A_ROW = 10
_LONGEST_NAME, _LONGEST_SENTENCE = 120, 600


def shown(text: str, longest: int = _LONGEST_NAME) -> str:
    half = longest // 2
    return printable(f"{text[: half - 1]}…{text[-half:]}" if len(text) > longest else text)


def series_table(counts: Counts, series: Array, units: Mapping[str, str]) -> list[dict[str, Any]]:
    columns = counts.names(series), counts.marks[series].tolist(), counts.rules_of(series)
    return [
        {
            "sensor": shown(sensor),
            "quantity": shown(quantity),
            "unit": shown(units.get(quantity, "")),
            "marks": marks,
            "rules": [(shown(rule), count) for rule, count in rules[:_MOST_RULES_A_ROW]],
            "moreRules": len(rules[_MOST_RULES_A_ROW:]),
        }
        for (sensor, quantity), marks, rules in zip(*columns, strict=True)
    ]


def rule_table(counts: Counts, sentences: Mapping[str, str]) -> dict[str, Any]:
    """List the rules that marked a reading, and count those that marked none."""
    used = counts.by_rule()
    rows = [
        {
            "name": shown(rule),
            "sentence": shown(sentences.get(rule, ""), _LONGEST_SENTENCE),
            "marks": marks.tolist(),
            "series": series,
        }
        for rule, marks, series in used[:MOST_RULES]
    ]
    unused = sentences.keys() - {count.rule for count in used}
    return {"rows": rows, "more": len(used) - len(rows), "unused": len(unused)}


def plot_of(trace: Trace, counts: Counts) -> dict[str, Any]:
    """Describe a plot. Only the points that are `marked` have a mark, a reason and a clean value.

    The times are `start` and then `steps` of `tick`, in microseconds. A value that is a string
    holds an index into `texts`.
    """
    points = trace.points
    times = points["ts"] // 1000
    steps = np.diff(times, prepend=times[:1])
    tick = max(int(np.gcd.reduce(steps)), 1)
    marked = np.flatnonzero((points["quality"] != GOOD) | (points["reason"] != 0))
    own = points[marked]
    reasons, reason_places = np.unique(own["reason"], return_inverse=True)
    has_clean = np.isin(own["quality"], (FIXED, FILLED))
    values, texts = _values(
        np.concatenate([points["kind"], own["clean_kind"] * has_clean]),
        np.concatenate([points["bits"], own["clean_bits"]]),
        counts,
    )
    return {
        "start": int(times[0]) if len(times) else 0,
        "tick": tick,
        "steps": (steps // tick).tolist(),
        "values": values[: len(points)],
        "gaps": np.flatnonzero(trace.follows_gap).tolist(),
        "marked": marked.tolist(),
        "marks": own["quality"].tolist(),
        "cleans": values[len(points) :],
        "reasonOf": reason_places.tolist(),
        "reasons": [shown(", ".join(counts.reasons[r]), _LONGEST_SENTENCE) for r in reasons],
        "texts": texts,
        "lacksStart": trace.lacks_start,
        "isUneven": trace.is_uneven,
    }


def _values(kinds: Array, bits: Array, counts: Counts) -> tuple[list[Any], list[str]]:
    """Return the values, and the most frequent texts among them. Booleans count as texts."""
    assert counts.texts is not None
    values = np.full(len(kinds), None, object)
    values[kinds == FLOAT] = bits[kinds == FLOAT].view(np.float64)
    values[kinds == INTEGER] = bits[kinds == INTEGER]
    worded = np.flatnonzero((kinds == TEXT) | (kinds == BOOLEAN))
    keys = np.where(kinds[worded] == TEXT, bits[worded], -1 - bits[worded])
    distinct, places, frequencies = np.unique(keys, return_inverse=True, return_counts=True)
    order = np.argsort(-frequencies, kind="stable")
    values[worded] = np.minimum(np.argsort(order), MOST_TEXTS_A_PLOT)[places].astype(str)
    texts = [
        shown(counts.texts.by_number[key]) if key >= 0 else ("false", "true")[-1 - key]
        for key in distinct[order[:MOST_TEXTS_A_PLOT]].tolist()
    ]
    return values.tolist(), texts + ["(another text)"] * (len(distinct) > len(texts))
