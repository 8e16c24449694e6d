"""Times `check` on a million rows beside DuckDB, and then each file reader at two sizes.

Takes the Python of the peers' environment.
"""

# pyright: reportMissingImports=false

import json
import random
import statistics
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from starclean.storage.reading.grids.grid import Dialect
from starclean.storage.reading.inputs import Inputs
from starclean.storage.writing.as_columns import write_parquet
from starclean.storage.writing.sheets import write_csv, write_workbook

from ..support.processes import PEERS, STARCLEAN, run

USUAL, MILLION, RUNS = 20_000, 1_000_000, 3
RULE = "rule in_range match (x) then x.value between 0 and 200000"
HEADER = ["id", "room", "serial", "value", "installed", "note"]


def rows(count: int) -> Iterator[list[Any]]:
    for n in range(count):
        day = f"{n % 28 + 1}.{n % 12 + 1}.20{n % 25:02}"
        yield [f"s{n}", f"r{n // 16}", f"{n:09}", n / 7, day, f"a note, number {n}"]


def history(count: int) -> Iterator[list[Any]]:
    """A hundred sensors, each with a reading a minute."""
    r = random.Random(1)
    yield ["id", "taken", "value"]
    for n in range(count):
        taken = time.strftime("%Y-%m-%d %H:%M:%S", time.gmtime(1_709_251_200 + n // 100 * 60))
        yield [f"s{n % 100}", taken, round(r.gauss(20, 1), 2)]


def write(path: Path, count: int) -> None:
    if path.suffix == ".xlsx":
        write_workbook(path, {"sheet": [HEADER, *rows(count)]})
    elif path.suffix == ".parquet":
        write_parquet(path, HEADER, rows(count))
    elif path.suffix == ".jsonl":
        attrs = ((row[0], dict(zip(HEADER[1:], row[1:], strict=True))) for row in rows(count))
        lines = (json.dumps({"op": "vertex", "id": name, "attrs": own}) for name, own in attrs)
        path.write_text("\n".join(lines))
    elif path.suffix == ".ttl":
        form = ':{} a :Sensor ; :in :{} ; :serial "{}" ; :value {:f} ; :on "{}" ; :note "{}" .\n'
        path.write_text("@prefix : <urn:x#> .\n" + "".join(form.format(*r) for r in rows(count)))
    else:
        write_csv(path, [HEADER, *rows(count)], Dialect())


def measure(path: str) -> None:
    """Print the seconds, and the growth of the peak memory in MB, after a small file's warm-up."""
    for file in Path(path).with_stem("small"), path:
        before, started = _peak_mb(), time.perf_counter()
        for _ in Inputs().batches(file):
            pass
        result = time.perf_counter() - started, _peak_mb() - before
        if file == path:
            print(json.dumps(result))


def _peak_mb() -> float:
    status = Path("/proc/self/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) / 1024


def beside_duckdb(peers_python: str) -> None:
    """Both are whole processes, which take turns. The first run of each is not counted."""
    print(f"{MILLION:,} rows   check              DuckDB's load      ratio")
    with tempfile.TemporaryDirectory() as folder:
        (rules := Path(folder, "range.rules")).write_text(RULE)
        write(Path(folder, "inventory.csv"), MILLION)
        write_csv(Path(folder, "history.csv"), history(MILLION), Dialect())
        for name, options in ("inventory", []), ("history", ["--time", "taken", "--zone", "UTC"]):
            path = Path(folder, f"{name}.csv")
            commands = (
                [STARCLEAN, "check", rules, path, *options],
                [peers_python, PEERS / "duckdb_load.py", path],
            )
            turns = [[run(*command) for command in commands] for _ in range(1 + RUNS)][1:]
            assert [each.output for each in turns[0]] == [b"No violations.\n", b"%d\n" % MILLION]
            ours, theirs = (
                (
                    statistics.median(each.seconds for each in runs),
                    max(each.peak_mb for each in runs),
                )
                for runs in zip(*turns, strict=True)
            )
            sizes = "    ".join(f"{s:5.2f} s {mb:4.0f} MB" for s, mb in (ours, theirs))
            print(f"{name:16} {sizes}    {ours[0] / theirs[0]:4.1f}", flush=True)


def each_reader() -> None:
    print(f"reader  {USUAL:,} rows        ten times that      ratios")
    with tempfile.TemporaryDirectory() as folder:
        for kind in ("jsonl", "csv", "parquet", "xlsx", "ttl"):
            write(Path(folder, f"small.{kind}"), 10)
            found = []
            for count in (USUAL, 10 * USUAL):
                write(path := Path(folder, f"table.{kind}"), count)
                found.append(
                    json.loads(run(sys.executable, "-m", __spec__.name, "--one", path).output)
                )
            (s, mb), (more_s, more_mb) = found
            sizes = f"{s:5.2f} s {mb:4.0f} MB    {more_s:5.2f} s {more_mb:4.0f} MB"
            print(f"{kind:7} {sizes}    {more_s / s:4.1f} {more_mb / max(mb, 1):4.1f}", flush=True)


if __name__ == "__main__":
    if sys.argv[1] == "--one":
        measure(sys.argv[2])
    else:
        beside_duckdb(sys.argv[1])
        each_reader()
