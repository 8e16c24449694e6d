"""Tunes SaQC or ioos_qc with the labels of a data set's first half, and then flags all of it.

    python -m benchmarks.peers.series_tuned TOOL DATA NAME

It prints JSON: the places of the flagged readings, the chosen settings, and the first half's F1.
Each quantity has its own settings, and the search looks for the best F1 of all quantities together.
A -9999 is always flagged, and is hidden from the checks.
"""

import json
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..accuracy.series_data import SENTINEL, Readings, load
from .series_checks import TOOLS, Scales, Settings, Tool, pandas

Flags = NDArray[np.bool_]

_STARTS = 30
_TAILS = 0, 0.0003, 0.001, 0.003, 0.01, 0.03, 0.1, 0.2, 0.35


def series_of(readings: Readings) -> list[tuple[NDArray[np.intp], Any]]:
    found = []
    for _, _, places in readings.series():
        places = places[readings.raw[places] != SENTINEL]
        times = readings.time[places].astype("datetime64[s]").astype("datetime64[ns]")
        found.append((places, pandas.Series(readings.raw[places], times)))
    return found


def scales_of(readings: Readings) -> Scales:
    every = [series for _, series in series_of(readings)]
    interval = np.median(np.concatenate([np.diff(series.index.to_numpy()) for series in every]))
    steps = np.abs(np.concatenate([np.diff(series.to_numpy()) for series in every]))
    steps = steps[steps > 1e-9]
    sound = readings.raw[~readings.is_faulty]
    margins = [np.ptp(sound) * share for share in (2, 1, 0.5, 0.25, 0.1, 0.03)]
    return Scales(
        int(interval / np.timedelta64(1, "s")),
        [*(sound.min() - margins), *np.quantile(sound, _TAILS)],
        [*(sound.max() + margins), *np.quantile(sound, 1 - np.array(_TAILS))],
        np.geomspace(2 * steps.max(), np.median(steps), 14).tolist(),
        float(np.quantile(steps, 0.01)),
    )


class Quantity:
    """Runs checks on each series of one quantity."""

    def __init__(self, tool: Tool, readings: Readings, name: str) -> None:
        self._tool, self._places = tool, np.flatnonzero(readings.quantity == name)
        self._series, self._count = series_of(readings.where(self._places)), len(readings.raw)

    def flags(self, function: str, settings: Settings) -> Flags:
        flags = np.zeros(self._count, bool)
        for places, series in self._series:
            flags[self._places[places]] = self._tool.flags(series, function, settings)
        return flags


def best_choices(options: list[list[Flags]], always: Flags, is_faulty: Flags) -> tuple[float, Any]:
    """Choose one option of each check, or none. Change one check at a time, from several starts.

    Of equally good options the most lenient wins, so a check is left out only if it does harm.
    """

    def bits(flags: Flags) -> int:
        return int.from_bytes(np.packbits(flags).tobytes())

    faulty, sets = bits(is_faulty), [[*map(bits, own), 0] for own in options]
    base, faults = bits(always), faulty.bit_count()

    def f1(flagged: int) -> float:
        return 2 * (flagged & faulty).bit_count() / max(flagged.bit_count() + faults, 1)

    def climb(chosen: list[int]) -> tuple[float, list[int]]:
        score, before = 0.0, None
        while chosen != before:
            before = chosen.copy()
            for check in random.permutation(len(sets)).tolist():
                rest = base
                for other, choice in enumerate(chosen):
                    rest |= sets[other][choice] if other != check else 0
                scores = [f1(rest | own) for own in sets[check]]
                chosen[check] = scores.index(score := max(scores))
        return score, chosen

    random = np.random.default_rng(0)
    starts = [[len(own) - 1 for own in sets] for _ in range(_STARTS // 2)]
    starts += [[int(random.integers(len(own))) for own in sets] for _ in range(_STARTS // 2)]
    return max(map(climb, starts), key=lambda found: found[0])


def main() -> None:
    tool, whole = TOOLS[sys.argv[1]], load(Path(sys.argv[2]), sys.argv[3])
    first, checks, options = whole.where(~whole.in_second_half()), [], []
    for name in np.unique(first.quantity).tolist():
        quantity = Quantity(tool, first, name)
        for check in tool.checks(scales_of(first.where(first.quantity == name))):
            checks.append((name, check))
            options.append([quantity.flags(check.function, each) for each in check.choices])
    score, choices = best_choices(options, first.raw == SENTINEL, first.is_faulty)
    flags, chosen = whole.raw == SENTINEL, {}
    for (name, check), choice in zip(checks, choices, strict=True):
        if choice < len(check.choices):
            chosen[f"{name}, {check.name}"] = settings = check.choices[choice]
            flags |= Quantity(tool, whole, name).flags(check.function, settings)
    found = {"flagged": np.flatnonzero(flags).tolist(), "settings": chosen, "first_f1": score}
    print(json.dumps(found | {"tried": sum(map(len, options)), "cpu_s": time.process_time()}))


if __name__ == "__main__":
    main()
