"""The shipped pack, a daemon and a broker, at a site where everything goes wrong at once.

A failure names its seed. STARCLEAN_SITES=1000 searches further than the default run.
"""

import os
from contextlib import ExitStack

import box_clock
import forked
import pytest
import state
from harness import CONFIGS, Broker, Site, wait_for
from proxy import Proxy
from simulated_site import SOURCES, TICK_S, TICKS, SimulatedSite

SITES = int(os.environ.get("STARCLEAN_SITES", "4"))


def play(world, site, proxy, clock):
    """The daemon is stopped or killed for up to an hour, and acknowledgements get lost."""
    r, client, down_until, back_at = world.random, site.connect(), None, -2
    stops, losses = r.sample(range(2, TICKS - 8), 2), r.sample(range(TICKS), r.choice([0, 1, 3]))

    def start():
        site.start(**{box_clock.VARIABLE: str(clock.path)})
        client.settle()

    for topic, payload in world.retained():
        client.publish(topic, payload, retain=True)
    client.send(b"", "nothing").wait_for_publish()
    start()
    for tick in range(TICKS):
        clock.leap(TICK_S)
        if tick in losses:
            proxy.drop_pubacks(times=r.randint(1, 5))
        may_be_queued = any(0 <= stop - tick <= 3 for stop in stops)  # or its peers' readings may
        may_be_queued |= tick <= back_at + 1 or down_until is not None
        for topic, payload in world.tick(tick, clock.time(), may_be_queued=may_be_queued):
            client.publish(topic, payload)
        if tick in stops and down_until is None:
            r.choice([site.stop, site.kill])()
            down_until = tick + r.choice([0, 0, 2, 6])
            print(f"the daemon is down from tick {tick} to {down_until}")
        if down_until == tick:
            start()
            down_until, back_at = None, tick
        elif down_until is None:
            client.settle()
    return client


@pytest.mark.skipif(not forked.IS_WANTED, reason="only a forked daemon can have the test's clock")
@pytest.mark.parametrize("seed", range(SITES))
def test_no_sound_reading_is_replaced_and_no_gross_fault_is_missed(seed, tmp_path):
    world = SimulatedSite(seed)
    print(*world.devices, sep="\n")
    with ExitStack() as stack:
        broker = stack.enter_context(Broker("mosquitto", tmp_path))
        proxy, site = stack.enter_context(Proxy(broker.port)), Site(stack, tmp_path, broker.port)
        site.configure(mqtt={"port": proxy.port, "keepalive_s": 2}, clean={"publish": True})
        site.config.write_text(site.config.read_text() + SOURCES)
        (tmp_path / "site.rules").write_text((CONFIGS / "environment.rules").read_text())
        client = play(world, site, proxy, box_clock.BoxClock(tmp_path / "clock", world.start_s))
        wait_for(lambda: not site.api("status")["outbox"] and site.get("/readyz")[0] == 200)
        last_seq = site.api("status")["seq"]
        client.settle()
    assert not client.rejections
    state.after(events := client.events)  # it finds a gap in `seq`
    assert max((event["seq"] for event in events), default=0) >= last_seq
    assert world.expected <= {(e["rule"], e["subject"]) for e in events if e["state"] == "open"}

    clean = [each for each in client.on("out/clean/") if "n" in each["attrs"]]
    assert {each["attrs"]["n"] for each in clean} == world.readings.keys()
    reported = set()
    for each in clean:
        reading = world.readings[number := each["attrs"]["n"]]
        for name, sent in reading.sent.items():
            mark = each.get("marks", {}).get(name)
            if name not in reading.wrong:
                assert (each["attrs"][name], mark) in ((sent, None), (sent, "late")), (
                    f"{reading} {each}"
                )
            elif mark in ("suspect", "fixed"):
                reported.add((number, name))
    wrong = {(n, name) for n, reading in world.readings.items() for name in reading.wrong}
    assert wrong == reported, [(n, world.readings[n]) for n, _ in wrong - reported]

    # The events must not replace a sound value either.
    sent_wrong = {(world.readings[n].vertex, q, world.readings[n].sent[q]) for n, q in wrong}
    fixed = {(e["vertex"], e["attr"], e["old"]) for e in events if e["state"] == "applied"}
    assert fixed <= sent_wrong
