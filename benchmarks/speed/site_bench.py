"""Runs the site workload beside its peers, and checks the answers before it reports a figure.

The stores lie in the temporary folder: point TMPDIR at a disk if that is in memory.
"""

# pyright cannot follow the mapping of the folders to `starclean`.
# pyright: reportMissingImports=false

import argparse
import tempfile
import time
from pathlib import Path

from starclean.pipeline.warmup import warm_up

from ..support.runs import Runs
from . import batches, in_lists, one_by_one

PARTS = ("stream", "single", "costs", "latency", "scaling", "check", "bucket")


def _options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.ArgumentDefaultsHelpFormatter
    )
    parser.add_argument("python", type=Path, help="one that has benchmarks/peers/requirements.txt")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS, help="parts to run")
    for name, default, meaning in (
        ("sensors", 100_000, "in all parts but check; also a tenth and a hundredth"),
        ("most-sensors", 1_000_000, "in check, and the last row of scaling"),
        ("readings", 1_000_000, "in stream and scaling, but at most 50 a sensor"),
        ("drasi-readings", 10_000, "how many of those Drasi gets"),
        ("messages", 100_000, "in each case of single; costs sends a quarter as many"),
        ("seconds", 10, "of latency"),
    ):
        parser.add_argument(f"--{name}", type=int, default=default, metavar="N", help=meaning)
    return parser.parse_args()


def main() -> None:
    options = _options()
    python, sensors, most = options.python, options.sensors, options.most_sensors
    warm_up()
    with tempfile.TemporaryDirectory() as folder:
        runs = Runs(Path(folder), options.readings)
        parts = {
            "stream": lambda: in_lists.stream(runs, python, sensors, options.drasi_readings),
            "single": lambda: one_by_one.single(runs, sensors, sensors // 100, options.messages),
            "costs": lambda: one_by_one.costs(runs, sensors, options.messages // 8),
            "latency": lambda: one_by_one.latency(runs, sensors, options.seconds),
            "scaling": lambda: in_lists.scaling(
                runs, [sensors // 100, sensors // 10, sensors, most]
            ),
            "check": lambda: batches.check(runs, python, most),
            "bucket": lambda: batches.bucket([sensors // 10, sensors]),
        }
        for name in options.only:
            started = time.perf_counter()
            parts[name]()
            print(f"  (this part took {time.perf_counter() - started:.0f} s)\n", flush=True)


if __name__ == "__main__":
    main()
