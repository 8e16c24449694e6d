"""Runs the real daemon with the embedded broker, and talks to it as any MQTT client would."""

import asyncio
import itertools
import json
import logging
import secrets
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from importlib import resources
from pathlib import Path

import aiomqtt

from ...storage.errors import printable
from ..config import Config, Http, Mqtt, StoreSettings, TimeSettings
from ..control import Signed, request_action
from ..run import Ports, run
from ..signals import take_early_signals
from ..text.events import in_words
from ..web.accounts import add_user
from .day import DAY_S, DECISIONS, larger_building, readings_at
from .site import LENGTH_S, SCENES, Update

_HOST = "127.0.0.1"
_PREFIX = Mqtt().prefix
_PAUSE_S = 0.6
_PAST_EVERY_S, _LIVE_EVERY_S, _PATIENCE_S = 300, 15, 60
_USER = "demo"
_END_OF_SCENE = f"{_PREFIX}/in/demo/end-of-scene"


def play(*, keep_running: bool) -> None:
    take_early_signals()
    logging.getLogger("starclean").setLevel(logging.ERROR)
    rules = resources.files(__package__ or "").joinpath("site.rules")
    _say("starclean demo: a broker, the daemon and a simulated building, all on this machine.\n")
    _say(f"The rules:\n\n{rules.read_text('utf-8')}")
    with (
        tempfile.TemporaryDirectory(prefix="starclean-demo-") as folder,
        resources.as_file(rules) as path,
    ):
        settings = Mqtt(_HOST, 0, embedded=True)
        store, http = StoreSettings(folder), Http(f"{_HOST}:0")
        config = Config([str(path)], settings, store, http, time=TimeSettings(lateness_s=1))
        run(config, lambda ports: _tell(ports, Path(folder), keep_running))


def _say(text: str) -> None:
    print(text, flush=True)


async def _tell(ports: Ports, store: Path, keep_running: bool) -> None:
    async with aiomqtt.Client(_HOST, ports.mqtt) as client:
        await client.subscribe([(f"{_PREFIX}/status", 1), (f"{_PREFIX}/out/#", 1)])
        await anext(client.messages)  # the daemon is online
        seen, end_s = Counter[str](), int(time.time()) - DAY_S * keep_running
        start_s = end_s - LENGTH_S
        for number, scene in enumerate(SCENES, 1):
            _say(f"{number}. {scene.story}")
            dated = (update | {"ts": start_s + update["ts"]} for update in scene.updates)
            for _, updates in itertools.groupby(dated, lambda update: update["ts"]):
                await client.publish(f"{_PREFIX}/{scene.topic}", json.dumps([*updates]), qos=1)
            if scene.awaits_violation:
                seen += await _show_events(client, until="open")
            # An empty message is rejected, and that report follows the scene's last event.
            await client.publish(_END_OF_SCENE, b"", qos=1)
            seen += await _show_events(client)
            _say("")
            await asyncio.sleep(_PAUSE_S)
        _say(
            f"{seen['open']} violations were caught and {seen['closed']} closed again. "
            f"{seen['applied']} fixes were announced, and {seen['retracted']} retracted when "
            "their reason went. The reported values were never changed."
        )
        if not keep_running:
            _say(
                "To see the page and send messages of your own, run: starclean demo --keep-running"
            )
            return
        await _live_a_day(client, store, end_s)
        await _stay(client, ports, store, end_s + DAY_S)


async def _send(client: aiomqtt.Client, updates: list[Update]) -> None:
    await client.publish(f"{_PREFIX}/in/demo", json.dumps(updates), qos=1)


async def _live_a_day(client: aiomqtt.Client, store: Path, start_s: int) -> None:
    _say("\nThe building grows to eight rooms and three gateways, and a day goes by in it.")
    await _send(client, [each | {"ts": start_s + 1} for each in larger_building()])
    for second in range(start_s + _PAST_EVERY_S, start_s + DAY_S + 1, _PAST_EVERY_S):
        await _send(client, readings_at(second, start_s + DAY_S))
    await client.publish(_END_OF_SCENE, b"", qos=1)
    await _show_events(client, say=lambda _: None)
    for request in DECISIONS:
        await asyncio.to_thread(request_action, store, Signed(request, _USER), _PATIENCE_S)


async def _stay(client: aiomqtt.Client, ports: Ports, store: Path, end_s: int) -> None:
    async def report() -> None:
        while True:
            await _send(client, readings_at(int(time.time()), end_s))
            await asyncio.sleep(_LIVE_EVERY_S)

    add_user(store, _USER, "operator", password := secrets.token_hex(6))
    example = json.dumps({"op": "vertex", "id": "lab-1", "attrs": {"value": 60}})
    _say(f"\nStill running; Ctrl-C ends it. See http://{_HOST}:{ports.http}/")
    _say(f"Log in as {_USER}, with the password {password}")
    _say(f"Try: mosquitto_pub -h {_HOST} -p {ports.mqtt} -t {_PREFIX}/in/me -m '{example}'")
    async with asyncio.TaskGroup() as tasks:
        tasks.create_task(report())
        while True:
            await _show_events(client, say=_say_news)


def _say_news(line: str) -> None:
    """The fix of the sensor that stays broken follows its neighbours' every reading."""
    if "value of kitchen-3 should be" not in line:
        _say(line)


async def _show_events(
    client: aiomqtt.Client, until: str = "", say: Callable[[str], None] = _say
) -> Counter[str]:
    """Print events up to the end of the scene or one of that state, and count them by state."""
    seen: Counter[str] = Counter()
    async for message in client.messages:
        event = json.loads(message.payload)
        if message.topic.matches(f"{_PREFIX}/out/rejected"):
            if event["topic"] == _END_OF_SCENE:
                break
            say(f"   rejected   {printable(event['reason'])}")
        elif "type" in event:
            seen[event["state"]] += 1
            say(f"   {in_words(event)}")
            if event["state"] == until:
                break
    return seen
