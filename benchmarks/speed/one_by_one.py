"""One update a message: the CPU for each kind, and beside a bare aiomqtt client the most a second
and the latency."""

import statistics
import sys
import time
from collections import defaultdict
from contextlib import ExitStack

import msgspec

from ..support import workload
from ..support.live import Bare, Live
from ..support.processes import STARCLEAN, cpu_s, run
from ..support.runs import Runs, violations_of
from ..support.sites import RULES, Site, is_out, messages_of, open_after
from ..support.workload import HIGH, PER_ROOM, USUAL, Reading

_PER_SECOND = 1_000
_PROBE_EVERY = 10
# With a write for each message, each would have a commit of its own, whose cost hides all else.
_STEADY_PER_SECOND, _WRITES_A_SECOND = 4_300, 25
_IDLE_CPU_S, _HISTORY_WAITS_S = 0.035, 1.1


def single(runs: Runs, sensors: int, few_sensors: int, count: int) -> None:
    with ExitStack() as stack:
        bare = Bare(stack, "count")
        bare_s = bare.feed(messages_of(list(workload.readings(sensors, count)), 1))
    if bare.count != count:
        sys.exit("the bare subscriber has missed messages")
    print(f"one reading a message, {count:,} messages")
    print(f"  {'a bare aiomqtt subscriber':34} {count / bare_s:7,.0f}/s")
    for size, share in (sensors, 0), (few_sensors, 0), (sensors, 0.1):
        site, readings = runs.site(size), list(workload.readings(size, count, share))
        with ExitStack() as stack:
            live = Live(stack, RULES)
            live.feed(site.messages())
            ours_s = live.feed(messages_of(readings, 1))
        site.verify(live.events, readings, 1)
        case = f"{size:,} sensors" + (", a tenth from one" if share else "")
        print(f"  {case:34} {count / ours_s:7,.0f}/s, {bare_s / ours_s:.2f} times the bare rate")


def costs(runs: Runs, sensors: int, count: int) -> None:
    """Print the daemon's CPU time for each kind of message, with its history and its events."""
    site = runs.site(sensors)
    kinds = {
        "an ordinary reading": map(workload.update_of, workload.readings(sensors, 2 * count)),
        "a reading in a burst": map(workload.update_of, workload.readings(sensors, 2 * count, 1)),
        "a move": workload.moves(sensors, 2 * count),
        "a firmware change": workload.firmware_changes(sensors, 2 * count),
    }
    print(f"CPU for one update a message, {sensors:,} sensors, {count:,} messages each")
    print(f"  {'':22} events       at {_STEADY_PER_SECOND:,} a second           at full speed")
    usual_s = []
    for kind, updates in kinds.items():
        payloads = [*map(msgspec.json.encode, updates)]
        with ExitStack() as stack:
            live = Live(stack, RULES)
            live.feed(site.messages())
            earlier, before_s = len(live.events), _cpu_s_at_rest(live)
            live.pace(payloads[:count], _STEADY_PER_SECOND, _STEADY_PER_SECOND // _WRITES_A_SECOND)
            between_s = _cpu_s_at_rest(live)
            live.feed(payloads[count:])
            taken_s = [between_s - before_s, _cpu_s_at_rest(live) - between_s]
        (path := runs.folder / "updates.jsonl").write_bytes(b"\n".join(payloads))
        check = run(STARCLEAN, "check", RULES, site.path, path, "--format", "jsonl", exit_code=1)
        if sorted(open_after(live.events)) != violations_of(check):
            sys.exit(f"after {kind}, the daemon and `check` disagree")
        usual_s = usual_s or taken_s
        figures = [
            f"{each_s / count * 1e6:8.0f} µs, {each_s / first_s:4.1f} times"
            for each_s, first_s in zip(taken_s, usual_s, strict=True)
        ]
        print(f"  {kind:22} {(len(live.events) - earlier) / len(payloads):6.2f}", *figures)


def _cpu_s_at_rest(live: Live) -> float:
    """Wait until the daemon has done what it puts off, such as the history and checkpoints."""
    before_s, now_s = -1.0, cpu_s(live.process)
    while now_s - before_s > _IDLE_CPU_S:
        time.sleep(_HISTORY_WAITS_S)
        before_s, now_s = now_s, cpu_s(live.process)
    return now_s


def latency(runs: Runs, sensors: int, seconds: int) -> None:
    site = runs.site(sensors)
    readings = _with_probes(site, seconds * _PER_SECOND)
    payloads = list(messages_of(readings, 1))
    probes = range(0, len(readings), _PROBE_EVERY)

    with ExitStack() as stack:
        live = Live(stack, RULES)
        live.feed(site.messages())
        earlier = len(live.events)
        sent_s = live.pace(payloads, _PER_SECOND)
    site.verify(live.events, readings, 1)
    flips_s = defaultdict(list)
    for event, message in zip(live.events[earlier:], live.heard[:-1], strict=True):
        if event.get("rule") == "in_range":
            flips_s[event["subject"]].append(message.at_s)
    ours = [flips_s[f"s{readings[probe][0]}"].pop(0) - sent_s[probe] for probe in probes]

    with ExitStack() as stack:
        bare = Bare(stack, "echo")
        sent_s = bare.pace(payloads, _PER_SECOND)
    if [message.payload for message in bare.heard[:-1]] != payloads:
        sys.exit("the echo client has missed messages")
    echo = [bare.heard[probe].at_s - sent_s[probe] for probe in probes]

    print(
        f"from publish to event, {sensors:,} sensors, {_PER_SECOND:,} messages/s for {seconds} s,"
        f" {len(probes):,} of them timed"
    )
    for name, delays_s in ("starclean", ours), ("bare echo", echo):
        cuts = statistics.quantiles(delays_s, n=100, method="inclusive")
        print(f"  {name} p50 {cuts[49] * 1e3:6.2f} ms  p99 {cuts[98] * 1e3:6.2f} ms")


def _with_probes(site: Site, count: int) -> list[Reading]:
    """Most readings cause no event. So each tenth takes a sensor out of its range, or back.

    Those sensors, one in each of a hundred rooms, send nothing else.
    """
    probed = range(0, site.sensors, PER_ROOM)[:100]
    out = {sensor: is_out(site.values[sensor]) for sensor in probed}
    others = (each for each in workload.readings(site.sensors, 2 * count) if each[0] not in out)
    readings = []
    for number in range(count):
        if number % _PROBE_EVERY:
            readings.append(next(others))
        else:
            sensor = probed[number // _PROBE_EVERY % len(probed)]
            out[sensor] = not out[sensor]
            readings.append((sensor, float(2 * HIGH if out[sensor] else USUAL[0])))
    return readings
