"""Measures the CPU time of `starclean clean` beside SaQC, and its memory as the file grows.

Each is a whole process that reads the same CSV, and writes its rows back with flags. The cost
without the start-up is the difference from a run on a thousand readings.
"""

import argparse
import csv
import resource
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..support.histories import History, history
from ..support.processes import PEERS, STARCLEAN, run

RULES = """
rule in_range match (s) then s.value between -40 and 85 fix none
rule no_jump match (s) then abs(s.value - previous(s.value)) <= 5 fix none
rule no_flat_line match (s) then unchanged(s.value) < 10m fix none
"""
COLUMNS = "--id", "id", "--time", "time"
PARTS = "saqc", "plain", "learned", "memory"
LEAST_AGREEMENT = 0.99
# SaQC would take minutes on 10,000 variables, so it gets this many, each with as many readings.
MOST_VARIABLES = 500

Flags = NDArray[np.bool_]


class Cost(NamedTuple):
    cpu_s: float
    peak_mb: float


Tool = Callable[[Path, Path], Cost]  # takes the file to read, and the one to write


def cost_of(*command: str | Path, exit_code: int | tuple[int, ...] = 0) -> Cost:
    def used_s() -> float:
        usage = resource.getrusage(resource.RUSAGE_CHILDREN)
        return usage.ru_utime + usage.ru_stime

    before = used_s()
    peak_mb = run(*command, exit_code=exit_code).peak_mb
    return Cost(used_s() - before, peak_mb)


def clean(rules: Path, table: Path, out: Path) -> Cost:
    out.unlink(missing_ok=True)
    cost = cost_of(STARCLEAN, "clean", rules, table, *COLUMNS, "--out", out, exit_code=(0, 1))
    if not out.exists():
        sys.exit(f"starclean clean wrote nothing for {table.name}")
    return cost


def saqc(python: Path, options: list[str], table: Path, out: Path) -> Cost:
    return cost_of(python, PEERS / "saqc_clean.py", table, out, *options)


def flags_in(path: Path) -> Flags:
    with path.open(newline="", encoding="utf-8-sig") as file:
        rows = csv.reader(file)
        column = next(rows).index("value_flag")
        return np.fromiter((row[column].startswith(("fixed", "suspect")) for row in rows), bool)


def measure(what: str, tool: Tool, small: History, large: History) -> Flags:
    out = large.path.with_name("out.csv")
    tool(small.path, out)  # which fills the caches, and compiles what is not yet compiled
    start_s, cost = tool(small.path, out).cpu_s, tool(large.path, out)
    flags, count = flags_in(out), len(large.is_faulty)
    net_us = 1e6 * (cost.cpu_s - start_s) / (count - len(small.is_faulty))
    print(
        f"  {what:34} {cost.cpu_s:6.2f} s {1e6 * cost.cpu_s / count:7.2f} µs {net_us:13.2f} µs"
        f" {cost.peak_mb:5.0f} MB {flags.sum():8,} {flags[large.is_faulty].mean():13.1%}",
        flush=True,
    )
    return flags


def check_agreement(found: list[Flags], large: History) -> None:
    """SaQC flags a flat line from its start, and the rule only once it has lasted."""
    first, *others = (flags[~large.starts_flat_line] for flags in found)
    agreement = min((first & flags).sum() / (first | flags).sum() for flags in others)
    print(f"  Apart from the starts of flat lines, {agreement:.2%} of the flags are the same.")
    if not agreement >= LEAST_AGREEMENT:
        sys.exit("The same checks flagged different readings.")


def compare(options: argparse.Namespace, rules: Path, small: History, sensors: int) -> None:
    large = history(rules.parent, sensors, options.readings // sensors)
    title = f"{len(large.is_faulty):,} readings of {sensors:,} sensors"
    print(f"{title:36}      CPU  a reading without start-up   memory  flagged faults found")
    tools: dict[str, Tool] = {}
    if "plain" in options.only:
        tools["starclean, three rules"] = partial(clean, rules)
    if "saqc" in options.only:
        tools["SaQC, sensors joined end to end"] = partial(saqc, options.python, ["--joined"])
    found = [measure(what, tool, small, large) for what, tool in tools.items()]
    if "saqc" in options.only:
        apart = partial(saqc, options.python, [])
        if sensors <= MOST_VARIABLES:
            found.append(measure("SaQC, a variable for each sensor", apart, small, large))
        else:
            fewer = history(rules.parent, MOST_VARIABLES, options.readings // sensors)
            measure(f"SaQC, variables, only {MOST_VARIABLES} sensors", apart, small, fewer)
    if len(found) > 1:
        check_agreement(found, large)
    if "learned" in options.only:
        learned = rules.with_name(f"learned-{sensors}.rules")
        cost = cost_of(STARCLEAN, "discover", large.path, "--series", *COLUMNS, "--out", learned)
        measure("starclean, learned rules", partial(clean, learned), small, large)
        print(f"  Learning those rules took {cost.cpu_s:.1f} s of CPU and {cost.peak_mb:.0f} MB.")


def show_memory(rules: Path, readings: int) -> None:
    peaks = []
    for count in readings, 10 * readings:
        table = history(rules.parent, 100, count // 100).path
        peaks.append(clean(rules, table, rules.with_name("out.csv")).peak_mb)
        print(f"clean --out on {count:,} rows of 100 sensors: at most {peaks[-1]:.0f} MB")
    print(f"Ten times the rows take {peaks[1] / peaks[0]:.2f} times the memory.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("python", type=Path, help="one that has benchmarks/peers/requirements.txt")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS, help="parts to run")
    parser.add_argument("--readings", type=int, default=1_000_000, help="in each comparison")
    parser.add_argument("--rows", type=int, default=500_000, help="in the smaller test of memory")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        (rules := Path(name, "plain.rules")).write_text(RULES)
        small = history(rules.parent, 10, 100)
        for sensors in (10, 10_000) if set(options.only) != {"memory"} else ():
            compare(options, rules, small, sensors)
        if "memory" in options.only:
            show_memory(rules, options.rows)


if __name__ == "__main__":
    main()
