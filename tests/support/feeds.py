"""For the tests of the ready-made formats: a router with the graph that it makes, and a spoiler."""

import copy
import importlib.util
import json
import logging
import os
import random
import re

import pytest
from harness import CONFIGS

from starclean.daemon.sources.formats import Memory
from starclean.daemon.sources.router import Router
from starclean.daemon.sources.settings import Source
from starclean.pipeline import InputError, check, fix, parse_rules
from starclean.storage.messages.schema import updates_of

NOW = 1_766_286_000
PACKS = "\n".join((CONFIGS / f"{name}.rules").read_text() for name in ("environment", "zigbee"))
ODD = [None, True, -1, 0, 2**70, 10**400, 1e308, float("nan"), "", "\ud800", "a/b", [], [[]], {}]


def need(form):
    has_extra = importlib.util.find_spec("google") and importlib.util.find_spec("google.protobuf")
    if form == "sparkplug" and not has_extra:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("the sparkplug extra is missing")


def encoded(payload):
    if isinstance(payload, bytes):
        return payload
    return (payload if isinstance(payload, str) else json.dumps(payload)).encode()


def updates_in(messages):
    assert all(map(updates_of, messages))
    return [update for message in messages for update in json.loads(message)]


class Feed:
    """A router, and the graph that its updates make. `last` is the outcome of the last message."""

    def __init__(self, form, **settings):
        need(form)
        self._sources, self._saved = [Source(format=form, **settings)], {}
        self.messages, self.attrs, self.labels, self.edges = [], {}, {}, set()
        self.restart()

    def restart(self):
        self.router = Router(self._sources, Memory(dict(self._saved)))

    def send(self, topic, payload, *, retained=False):
        """What comes with a refusal is applied, and then the refusal is raised."""
        self.last = self.router.read(topic, encoded(payload), retained)
        saved = self._saved | self.router.memory.take_changes()
        self._saved = {key: value for key, value in saved.items() if value is not None}
        self.messages += self.last.messages
        updates = updates_in(self.last.messages)
        for update in updates:
            self._apply(**update)
        if self.last.refusal:
            raise InputError(self.last.refusal)
        return updates

    def _apply(self, op, id=None, label=None, attrs=(), src=None, dst=None, ts=None):
        if op == "vertex":
            attrs = self.attrs.get(id, {}) | dict(attrs)
            self.attrs[id] = {name: value for name, value in attrs.items() if value is not None}
            self.labels[id] = label or self.labels.get(id)
        elif op == "delete_vertex":
            del self.attrs[id], self.labels[id]
            self.edges = {edge for edge in self.edges if id not in edge[::2]}
        elif op == "move_edge":
            self.edges = {e for e in self.edges if e[:2] != (src, label)} | {(src, label, dst)}
        else:
            (self.edges.discard if op == "delete_edge" else self.edges.add)((src, label, dst))

    def linked(self, label):
        return {(src, dst) for src, has, dst in self.edges if has == label}

    def having(self, name):
        return {vertex: attrs[name] for vertex, attrs in self.attrs.items() if name in attrs}

    def flagged(self):
        return {(v["rule"], v["subject"]) for v in check(parse_rules(PACKS), self.messages)}

    def fixed(self):
        return {(f["vertex"], f["attr"]): f["new"] for f in fix(parse_rules(PACKS), self.messages)}

    def refuses(self, topic, payload, cause):
        with pytest.raises(InputError, match=cause):
            self.send(topic, payload)


def spoilt(content, dice):
    if isinstance(content, dict | list) and content and dice.random() < 0.85:
        content = copy.copy(content)
        key = dice.choice([*content] if isinstance(content, dict) else range(len(content)))
        if dice.random() < 0.15:
            moved = content.pop(key)
            if isinstance(content, dict):
                content[dice.choice(["", "id", "\ud800", "1", "temperature:1"])] = moved
        else:
            content[key] = spoilt(content[key], dice)
        return content
    return dice.choice([*ODD, {"a": {"b": 1}}, {"": 1}])


def assert_spoilt_are_taken_or_refused(form, messages, caplog):
    dice, router = random.Random(5), Router([Source(format=form)], Memory())
    for _ in range(int(os.environ.get("FUZZ_ROUNDS", 1500))):
        topic, content = dice.choice(messages)
        if dice.random() < 0.2:
            levels = dice.choice(messages)[0].split("/")
            levels[dice.randrange(len(levels))] = dice.choice(["", "online", "NDEATH", "set"])
            topic = "/".join(levels)
        if isinstance(content, bytes) or dice.random() < 0.2:
            payload = bytearray(encoded(content))
            for _ in range(dice.randrange(3) if payload else 0):
                payload[dice.randrange(len(payload))] = dice.randrange(256)
        else:
            payload = json.dumps(spoilt(content, dice)).encode()
        try:
            made = router.read(topic, bytes(payload), dice.random() < 0.1)
        except InputError as error:
            assert str(error)
            continue
        for update in (u for each in (*made.messages, *made.historical) for u in updates_of(each)):
            assert all(re.fullmatch(r"[^\W\d]\w*", n) for n in getattr(update, "attrs", 0) or ())
    # The router logs an error for any exception that is not an InputError.
    assert not [each for each in caplog.records if each.levelno >= logging.ERROR]
