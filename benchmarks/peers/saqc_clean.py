"""A range, a jump and a flat line in SaQC, on a CSV of time, id and value in order of time.

    python saqc_clean.py IN OUT [--joined]

It writes the rows back with a flag. Each sensor is a variable, as SaQC intends. With `--joined`,
all sensors are laid end to end as one variable, which avoids SaQC's cost for each variable.
"""

import importlib
import sys
from typing import Any

import numpy as np

# Only the peers' environment has these.
arrow_csv, pandas, saqc = map(importlib.import_module, ("pyarrow.csv", "pandas", "saqc"))

FLAT_READINGS = 11  # ten minutes from the first to the last


def flags_of(values: Any, index: Any) -> Any:
    # As in the rules, each check sees every reading, whether or not another has flagged it.
    options = {"field": "value", "dfilter": saqc.FILTER_NONE}
    checked = (
        saqc.SaQC(pandas.DataFrame({"value": values}, index))
        .flagRange(min=-40, max=85, **options)
        # This is many times as fast as flagJumps, which compares the means of two windows.
        .flagGeneric(func=lambda value: value.diff().abs() > 5, **options)
        .flagConstants(window=FLAT_READINGS, thresh=0, min_periods=FLAT_READINGS, **options)
    )
    return checked.flags["value"].to_numpy() > 0


def main() -> None:
    table = arrow_csv.read_csv(sys.argv[1])
    frame = table.to_pandas()
    values, times = frame["value"].to_numpy(), pandas.DatetimeIndex(frame["time"])
    sensors, flags = list(frame.groupby("id").indices.values()), np.zeros(len(frame), bool)
    if "--joined" in sys.argv:
        # A missing value, whose row is -1, parts each sensor from the next.
        rows = np.concatenate([np.append(own, -1) for own in sensors])
        index = pandas.date_range(times[0], periods=len(rows), freq="min")
        flags[rows[rows >= 0]] = flags_of(np.append(values, np.nan)[rows], index)[rows >= 0]
    else:
        for rows in sensors:
            flags[rows] = flags_of(values[rows], times[rows])
    marks = pandas.Categorical.from_codes(flags.astype(int), ["good", "suspect"])
    arrow_csv.write_csv(table.append_column("value_flag", [marks]), sys.argv[2])


if __name__ == "__main__":
    main()
