"""Loads the public series whose faulty readings are known, all in one form."""

import csv
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime
from math import isnan, nan
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

SENTINEL = -9999

# Each data set's name, and its file or folder.
DATA_SETS = {
    "intel-lab-faults": "intel-lab-faults",
    "BlackSmithFork": "logan-river/BlackSmithFork2015.csv",
    "FranklinBasin": "logan-river/FranklinBasin2014.csv",
    "TonyGrove": "logan-river/TonyGrove2014.csv",
    "pioneer": "oddwater/pioneer.csv",
    "sandy": "oddwater/sandy.csv",
}

_Row = tuple[int, str, str, float, bool, float]


class Readings(NamedTuple):
    """One item for each reading, in order of time. An empty cell is not a reading."""

    time: NDArray[np.int64]  # Unix seconds
    id: NDArray[np.str_]
    quantity: NDArray[np.str_]
    raw: NDArray[np.float64]
    is_faulty: NDArray[np.bool_]
    clean: NDArray[np.float64]  # NaN where the right value is not known

    def where(self, chosen: NDArray[Any]) -> "Readings":
        return Readings(*(column[chosen] for column in self))

    def in_second_half(self) -> NDArray[np.bool_]:
        """Tell which readings belong to the later half of the distinct times."""
        times = np.unique(self.time)
        return self.time >= times[len(times) // 2]

    def series(self) -> Iterator[tuple[str, str, NDArray[np.intp]]]:
        """Yield each id and quantity, with the places of its readings."""
        for name in np.unique(self.id).tolist():
            own = self.id == name
            for quantity in np.unique(self.quantity[own]).tolist():
                yield name, quantity, np.flatnonzero(own & (self.quantity == quantity))

    def keys(self) -> list[tuple[int, str, str]]:
        """Return each reading's time, id and quantity, which no other reading shares."""
        return list(zip(self.time.tolist(), self.id.tolist(), self.quantity.tolist(), strict=True))

    def write_csv(self, path: Path) -> None:
        """Write the columns `time`, `id` and one for each quantity, with the raw values only."""
        rows: dict[tuple[int, str], dict[str, float]] = {}
        for (time, name, quantity), raw in zip(self.keys(), self.raw.tolist(), strict=True):
            rows.setdefault((time, name), {})[quantity] = raw
        with path.open("w", newline="") as file:
            columns = ["time", "id", *np.unique(self.quantity).tolist()]
            writer = csv.DictWriter(file, columns, lineterminator="\n")
            writer.writeheader()
            for (time, name), values in rows.items():
                stamp = f"{datetime.fromtimestamp(time, UTC):%Y-%m-%dT%H:%M:%SZ}"
                writer.writerow({"time": stamp, "id": name, **values})


def load(data: Path, name: str) -> Readings:
    """Load one of `DATA_SETS` from the folder of public data. Its times are taken as UTC."""
    path = data / DATA_SETS[name]
    if path.is_dir():
        return _gathered(_intel_lab(path))
    reader = _logan_river if path.parent.name == "logan-river" else _oddwater
    return _gathered(reader(path, name))


def _gathered(rows: Iterable[_Row]) -> Readings:
    """Drop empty cells, and keep only the last of a series' readings that have the same time."""
    distinct = {row[:3]: row for row in rows if not isnan(row[3])}
    columns: list[Any] = [np.array(each) for each in zip(*sorted(distinct.values()), strict=True)]
    return Readings(*columns)


def _intel_lab(folder: Path) -> Iterator[_Row]:
    """Only the temperatures are taken, since the labels are theirs."""
    for path in folder.glob("faulty-*.csv"):
        mote = path.stem.removeprefix("faulty-")
        for row, clean in zip(_rows(path), _rows(folder / f"clean-{mote}.csv"), strict=True):
            time = _seconds(datetime.fromisoformat(row["timestamp"].strip("'")))
            raw, right = float(row["temperature"]), float(clean["temperature"])
            yield time, f"mote{mote}", "temperature", raw, row["has_fault_type"] != "0", right


def _logan_river(path: Path, site: str) -> Iterator[_Row]:
    """A reading is faulty if the technicians flagged it, or its raw or corrected value is -9999."""
    for row in _rows(path):
        time = _seconds(datetime.fromisoformat(row["datetime"]))
        for quantity in "temp", "cond", "ph", "do", "turb", "stage":
            raw, corrected = _number(row[quantity]), _number(row[f"{quantity}_cor"])
            is_faulty = row[f"{quantity}_qual"] != "NULL" or SENTINEL in (raw, corrected)
            yield time, site, quantity, raw, is_faulty, nan if corrected == SENTINEL else corrected


def _oddwater(path: Path, river: str) -> Iterator[_Row]:
    for row in _rows(path):
        time = _seconds(datetime.strptime(row["Timestamp"], "%d/%m/%Y %H:%M"))
        for column in "Level", "Cond", "Tur":
            is_faulty = row[f"label_{column}"] == "1"
            yield time, river, column.lower(), _number(row[column]), is_faulty, nan


def _rows(path: Path) -> Iterator[dict[str, str]]:
    return csv.DictReader(path.read_text().splitlines())


def _seconds(moment: datetime) -> int:
    return int(moment.replace(tzinfo=UTC).timestamp())


def _number(cell: str) -> float:
    return nan if cell in ("", "NULL") else float(cell)
