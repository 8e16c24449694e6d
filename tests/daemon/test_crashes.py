"""kill -9 at seeded moments. STARCLEAN_KILLS=100 is the full run."""

import os
import random
import time

import state
from harness import NEIGHBOURS, RANGE, only_mosquitto, wait_for

from starclean.pipeline import parse_rules

KILLS = int(os.environ.get("STARCLEAN_KILLS", "5"))
RULES = f"""{NEIGHBOURS}
{RANGE}
rule same match (x:Sensor), (y:Sensor) where x.serial = y.serial then x.id = y.id
"""


def site_stream(r, length):
    sensors, rooms = [f"s{number}" for number in range(12)], ["r1", "r2", "r3"]
    messages = [[{"op": "vertex", "id": room, "label": "Room"} for room in rooms]]
    for number in range(1, length):
        sensor, chance = r.choice(sensors), r.random()
        if chance < 0.8:
            attrs = {"value": r.choice([20, 21, 22, 23, 70]), "serial": r.randrange(30)}
            update = {"op": "vertex", "id": sensor, "label": "Sensor", "attrs": attrs}
        elif chance < 0.98:
            op = r.choice(["edge", "delete_edge"])
            update = {"op": op, "src": sensor, "label": "in", "dst": r.choice(rooms)}
        else:
            update = {"op": "delete_vertex", "id": sensor}
        messages.append([update])
        if number % 10 == 0:  # no later message covers these up, so a lost one shows at the end
            messages[-1].append({"op": "vertex", "id": number, "attrs": {"value": 99}})
            # Ever new texts, so that kills also meet folds and reclaiming.
            note = {"note": r.randbytes(30_000).hex(), "more": r.randbytes(30_000).hex()}
            messages[-1].append({"op": "vertex", "id": "r1", "attrs": note})
    return messages


@only_mosquitto
def test_kill_9_at_seeded_moments_loses_nothing(site):
    r, client, sent = random.Random(2), site.start(RULES), 0
    messages = site_stream(r, 300 * KILLS)
    for end in [*sorted(r.sample(range(len(messages)), KILLS - 1)), len(messages)]:
        for message in messages[sent:end]:
            client.send(message)
        sent, seen = end, len(client.received)
        # Somewhere between the first and the last of these being handled.
        deadline, events = time.monotonic() + r.uniform(0, 1), r.randrange(200)
        wait_for(lambda: len(client.received) > seen + events or time.monotonic() > deadline)  # noqa: B023
        site.kill()
        if r.random() < 0.2:  # and once more, while it reads the store
            site.launch(under=[])
            time.sleep(r.uniform(0.5, 2.5))
            site.kill()
        site.start()
    client.settle()
    assert len(client.events) > 50 * KILLS
    assert state.after(client.events) == state.expected(messages, parse_rules(RULES))
    assert site.command("verify").returncode == 0
