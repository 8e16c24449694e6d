"""`temperature_no_drift` in Pathway, without its `for`: in memory, and with no broker.

A stateful reducer for each room keeps every pair's differences of the last hour in order, so no
median is worked out afresh. Its state stays in the process and is never serialised, and a window
only moves when its sensor reports. Both favour Pathway.

Takes a pickle of the readings' `sensors`, `times` and `values`, of which the first `untimed` fill
the windows. Prints the seconds that the others took, and the sensors in violation at the end.
"""

import bisect
import importlib
import json
import pickle
import sys
import time
from collections import Counter, defaultdict, deque
from pathlib import Path
from typing import Any

pw: Any = importlib.import_module("pathway")  # only the peers' environment has it

PER_COMMIT, WINDOW_S, TOLERANCE = 1000, 3600, 2

work = pickle.loads(Path(sys.argv[1]).read_bytes())
times, violating = [], Counter[int]()


class Room:
    def __init__(self) -> None:
        self.latest: dict[int, float] = {}
        self.pairs = defaultdict(lambda: defaultdict(lambda: (deque(), [])))
        self.drifting: set[int] = set()
        self.count = 0

    def take(self, ts: float, sensor: int, value: float) -> None:
        self.latest[sensor], own, far, near = value, self.pairs[sensor], 0, 0
        self.count += 1
        for other, theirs in self.latest.items():
            if other != sensor:
                recent, ordered = own[other]
                recent.append((int(ts), value - theirs))
                bisect.insort(ordered, value - theirs)
                while recent[0][0] <= ts - WINDOW_S:
                    del ordered[bisect.bisect_left(ordered, recent.popleft()[1])]
                if abs(ordered[(len(ordered) - 1) // 2]) > TOLERANCE:
                    far += 1
                else:
                    near += 1
        (self.drifting.add if far > near else self.drifting.discard)(sensor)


rooms = defaultdict[int, Room](Room)


class Reading(pw.Schema):
    room: int
    ts: float
    sensor: int
    value: float


class Feed(pw.io.python.ConnectorSubject):
    def run(self) -> None:
        readings = zip(work["sensors"], work["times"], work["values"], strict=True)
        for count, (sensor, ts, value) in enumerate(readings, 1):
            self.next(room=sensor // work["rooms_of"], ts=ts, sensor=sensor, value=value)
            if count % PER_COMMIT == 0 or count == work["untimed"]:
                self.commit()
            if count == work["untimed"]:
                while sum(room.count for room in [*rooms.values()]) < count:
                    time.sleep(0.01)
                times.append(time.perf_counter())


@pw.reducers.stateful_many
def drifting(_state: Any, rows: list[tuple[list[Any], int]]) -> tuple[int, ...]:
    room = rooms[rows[0][0][0]]
    for _, *reading in sorted(row for row, _ in rows):
        room.take(*reading)
    return tuple(sorted(room.drifting))


def on_change(key: Any, row: dict[str, Any], time: int, is_addition: bool) -> None:
    for sensor in row["drifting"]:
        violating[sensor] += 1 if is_addition else -1


table = pw.io.python.read(Feed(), schema=Reading, autocommit_duration_ms=None)
found = table.groupby(table.room).reduce(
    drifting=drifting(table.room, table.ts, table.sensor, table.value)
)
pw.io.subscribe(found, on_change, lambda: times.append(time.perf_counter()))
pw.run(monitoring_level=pw.MonitoringLevel.NONE, default_logging=False)
subjects = sorted(f"s{sensor}" for sensor in +violating)
print(json.dumps({"seconds": times[-1] - times[0], "subjects": subjects}))
