"""Feeds the daemon ever new ids and values for long, and fails if its memory or its store grows.

It runs the site's rules and the whole of the shipped pack. The updates' own time runs thirty times
as fast as the clock, so that windows fill and the pack's longest waits end. The history has a
small bound, which it must reach and keep.
"""

import argparse
import itertools
import random
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

from ..support import pack, workload
from ..support.live import Live
from ..support.processes import resident_mb
from ..support.sites import RULES, Site, in_lists
from ..support.workload import PER_GATEWAY, PER_ROOM, Update

SENSORS, READINGS_A_SECOND, VISITORS_A_SECOND = 10_000, 2_000, 100
SPEED_UP, DRIFTING, STOPPING = 30, 20, 20  # the last two are numbers of sensors
PARTS, MOST_GROWTH, HISTORY_MB = 5, 1.1, 8
BY_BATCH = "rule batch match (x:Sensor), (y:Sensor) where x.batch = y.batch then x.kind = y.kind"


def one_second(r: random.Random, second: int) -> Iterator[Update]:
    """Readings with a new text and a new bucket key each, and sensors that stay for a second."""
    ts = pack.START_S + SPEED_UP * second
    for number in range(READINGS_A_SECOND):
        sensor = r.randrange(SENSORS - STOPPING * (second > 60))
        ts += SPEED_UP / READINGS_A_SECOND
        attrs = {
            "value": workload.value_of(r, sensor),
            "temperature": round(r.uniform(20, 22) + 3 * (sensor % (SENSORS // DRIFTING) == 0), 2),
            "humidity": round(r.uniform(43, 47), 1),
            "note": r.randbytes(16).hex(),
            "batch": second * READINGS_A_SECOND + number,
        }
        yield {"op": "vertex", "id": f"s{sensor}", "attrs": attrs, "ts": ts}
    for number in range(VISITORS_A_SECOND):
        name, near = f"v{second}-{number}", r.randrange(0, SENSORS, 2)
        attrs = {"kind": workload.KINDS[0], "value": workload.value_of(r, near), "serial": name * 2}
        attrs["temperature"] = round(r.uniform(20, 22), 2)
        yield {"op": "vertex", "id": name, "label": "Sensor", "attrs": attrs, "ts": ts}
        for label, place in ("in", f"r{near // PER_ROOM}"), ("via", f"g{near // PER_GATEWAY}"):
            yield {"op": "edge", "src": name, "label": label, "dst": place, "ts": ts}
        yield {"op": "delete_vertex", "id": f"v{second - 1}-{number}", "ts": ts}


def soak(live: Live, seconds: int) -> Iterator[tuple[float, float, float]]:
    """Yield the memory, and the sizes of the store and the history, after each second's updates."""
    r, started = random.Random(1), time.monotonic()
    for second in range(seconds):
        live.feed(in_lists(list(one_second(r, second))))
        yield resident_mb(live.process), live.store_mb(), live.history_mb()
        time.sleep(max(0, started + second + 1 - time.monotonic()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=int, default=20)
    seconds, peaks = 60 * parser.parse_args().minutes, []
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        (rules := Path(folder, "soak.rules")).write_text(
            "\n".join([RULES.read_text(), pack.RULES, BY_BATCH])
        )
        live = Live(stack, rules, f"[history]\nmegabytes = {HISTORY_MB}\n")
        live.feed(Site(Path(folder), SENSORS).messages())
        samples = soak(live, seconds)
        print("minute  most memory  largest store  largest history  events")
        for part in range(1, PARTS + 1):
            some = itertools.islice(samples, seconds // PARTS)
            peaks.append((*map(max, zip(*some, strict=True)),))
            memory, store, history = peaks[-1]
            minute = part * seconds / PARTS / 60
            print(
                f"{minute:6.0f} {memory:9.0f} MB {store:11.1f} MB {history:13.1f} MB"
                f"  {len(live.events):,}",
                flush=True,
            )
        opened = Counter(event["rule"] for event in live.events if event["state"] == "open")
        print("violations opened:", ", ".join(f"{rule} {n:,}" for rule, n in opened.most_common()))
    if not HISTORY_MB / 2 < max(history for *_, history in peaks) <= HISTORY_MB:
        sys.exit(f"the history has not come near its bound of {HISTORY_MB} MB, or has passed it")
    # The first part fills the log and the tombstones up to their limits.
    if any(
        last > MOST_GROWTH * early for early, last in zip(peaks[1][:2], peaks[-1], strict=False)
    ):
        sys.exit("memory or store has grown by more than a tenth since the second part")


if __name__ == "__main__":
    main()
