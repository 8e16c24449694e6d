"""Generated histories of temperatures with a few faults, as CSV files in order of time."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

_START = np.datetime64("2026-01-01T00:00:00")
_STUCK_READINGS = 30
_FLAT_LINE_WAIT = 10  # readings


class History(NamedTuple):
    """The arrays have an item for each row."""

    path: Path
    is_faulty: NDArray[np.bool_]
    starts_flat_line: NDArray[np.bool_]  # too early for a check that only looks back


def history(folder: Path, sensors: int, steps: int) -> History:
    """Give each sensor a reading a minute: a daily wave with noise, and its own offset.

    One reading in a thousand is -9999, one is a spike, and three are in a flat line.
    """
    random, shape = np.random.default_rng(0), (steps, sensors)
    wave = 3 * np.sin(np.arange(steps)[:, None] * 2 * np.pi / 1440)
    values = (random.normal(21, 1, sensors) + wave + random.normal(0, 0.1, shape)).round(2)
    draws, starts_flat_line = random.random(shape), np.zeros(shape, bool)
    values[draws < 0.002] += 20
    values[draws < 0.001] = -9999
    is_faulty = draws < 0.002
    for step, sensor in np.argwhere(draws > 0.9999).tolist():
        values[step : step + _STUCK_READINGS, sensor] = values[step, sensor]
        is_faulty[step + 1 : step + _STUCK_READINGS, sensor] = True
        starts_flat_line[max(step - 2, 0) : step + _FLAT_LINE_WAIT, sensor] = True
    times = (_START + 60 * np.arange(steps)).astype(str).tolist()
    with (path := folder / f"{sensors}-by-{steps}.csv").open("w") as file:
        file.write("time,id,value\n")
        for time, row in zip(times, values, strict=True):
            file.writelines(f"{time}Z,s{n},{value:.2f}\n" for n, value in enumerate(row.tolist()))
    return History(path, is_faulty.ravel(), starts_flat_line.ravel())
