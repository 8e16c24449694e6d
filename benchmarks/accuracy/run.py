"""Scores rules and discovery on public data, beside the published figures."""

import argparse
import tempfile
from pathlib import Path

from . import (
    forecasts,
    found_on_a_site,
    matching,
    missing_links,
    planted,
    registers,
    repairs,
    series,
)

MODULES = repairs, matching, missing_links, forecasts
BY_DATA = {name: module for module in MODULES for name in module.PUBLISHED}
GENERATED = {
    "registers": registers.report,
    "duplicates": matching.report_made_up,
    "site": found_on_a_site.report,
    "stars": planted.report,
}
PARTS = *BY_DATA, "series", *GENERATED
FOLDERS = *BY_DATA, "intel-lab-faults", "logan-river", "oddwater"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help=f"has the folders {', '.join(FOLDERS)}")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument(
        "--peers",
        type=Path,
        metavar="PYTHON",
        help="one that has benchmarks/peers/requirements.txt; without it, series skips the peers",
    )
    options = parser.parse_args()
    for part in options.only:
        print(part, flush=True)
        with tempfile.TemporaryDirectory() as folder:
            if part in GENERATED:
                GENERATED[part](Path(folder))
            elif part == "series":
                series.report(options.data, Path(folder), options.peers)
            else:
                module = BY_DATA[part]
                module.report(options.data / part, Path(folder))
                print(f"  published: {module.PUBLISHED[part]}\n", flush=True)


if __name__ == "__main__":
    main()
