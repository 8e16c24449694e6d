"""One reading a message, beside a bare aiomqtt client: the most a second, and the latency."""

import statistics
import sys
from collections import defaultdict
from contextlib import ExitStack

from ..support import workload
from ..support.live import Bare, Live
from ..support.runs import Runs
from ..support.sites import RULES, Site, is_out, messages_of
from ..support.workload import HIGH, PER_ROOM, USUAL, Reading

_PER_SECOND = 1_000
_PROBE_EVERY = 10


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
