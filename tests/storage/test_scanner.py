"""The scanner against msgspec and plain Python, on generated and damaged messages."""

import json
import math
import os
import random
import struct

import msgspec
import numpy as np
import pytest
from spelling import Write, spelled

from starclean.kernels.graph.pools import (
    DELETE,
    MOVE_EDGE,
    NO_TIME,
    SET_CELL,
    SET_CREATED,
    SET_EDGE,
    SET_LABEL,
)
from starclean.storage.errors import InputError
from starclean.storage.memory.writes import is_utf8, scan
from starclean.storage.messages.schema import DeleteEdge, DeleteVertex, MoveEdge, Vertex, updates_of
from starclean.storage.messages.timestamps import to_nanoseconds
from starclean.storage.messages.updates import decode_all

BATCHES = max(40, int(os.environ.get("STARCLEAN_SEEDS", 0)) // 10)
CHARACTERS = 'abcid01 "\\/\b\n\0\x1f\x7f\x80é\u07ff\u0800€\ud7ff\ue000\uffff😀\U0010ffff'
NUMBERS = [
    "0", "-0", "-0.0", "0e0", "1E+2", "1e-400", "1e999", "5e-324", "2.4703282292062328e-324",
    "1.7976931348623157e308", "1.7976931348623159e308", "9007199254740993.0", "1e22", "1e23",
    "0.1e23", "9223372036854775807", "9223372036854775808", "-9223372036854775808",
    "-9223372036854775809", "92233720368547758070", "9223372036", "9223372037",
    "-9223372036.854775", "9223372036.854776", "99999999999", "100000000000", "1e14",
    "99999999999999999", "1e17", "1e0000000000000000000001", "1e99999999999999999999", "0.0000005",
    "0.0000015", "01", "1.", ".5", "+1", "-", "1e", "1e+", "NaN", "-Infinity",
]  # fmt: skip
TIMES = [
    "1677-09-21T00:12:43.145224192Z", "1677-09-21T00:12:43.145224193Z", "1969-12-31T23:59:60.5Z",
    "2262-04-11T23:47:16.854775807Z", "2262-04-11T23:47:16.854775808Z", "2000-02-29t00:00:00z",
    "1900-02-29T00:00:00Z", "2262-12-31T00:00:00Z", "0000-01-01T00:00:00Z", "2026-01-01T00:00:00.Z",
]  # fmt: skip
DEBRIS = [
    *(bytes([byte]) for byte in b'{}[]",:\\ \t\n\0\x0c-+.e019uTZ\xff\xc3'),
    *b'null true false {} [] "" \\ud83d \\ude00 \\u00E9 "id": "ts":1, "op":"edge", delete_'.split(),
    *b'"label":null, "attrs":{}, "attrs":null, "src":1, "trusted":true, "ts":null,'.split(),
]


def text(r):
    return json.dumps(
        "".join(r.choices(CHARACTERS, k=r.choice([1, 1, 2, 7, 8, 9, 17, r.randrange(30)]))),
        ensure_ascii=r.random() < 0.5,
    )


def number(r):
    whole, fraction = (r.getrandbits(r.randrange(90)) for _ in range(2))
    return r.choice(
        [
            r.choice(NUMBERS),
            str(r.randrange(-9, 10 ** r.randrange(22))),
            repr(round(r.uniform(-1, 1) * 10 ** r.randrange(20), r.randrange(18))),
            repr(struct.unpack("d", r.randbytes(8))[0]),
            f"{whole}.{fraction}e{r.randint(-30, 30)}",
        ]
    )


def time(r):
    day = f"{r.randint(1670, 2270)}-{r.randint(1, 12):02}-{r.randint(1, 31):02}"
    clock = f"{r.randrange(24):02}:{r.randrange(60):02}:{r.randrange(61):02}"
    fraction = r.choice(["", f".{r.getrandbits(r.randrange(40))}"])
    zone = r.choice(["Z", f"{r.choice('+-')}{r.randrange(25):02}:{r.randrange(60):02}"])
    written = [f'"{day}{r.choice("Tt ")}{clock}{fraction}{zone}"', f'"{r.choice(TIMES)}"']
    return r.choice([*written, written[0], number(r), repr(r.uniform(-2e9, 2e9))])


def joined(r, brackets, parts):
    space = r.choice(["", "", " ", "\r\n\t "])
    return space.join([brackets[0], f"{space},{space}".join(parts), brackets[1]])


def update(r):
    def name():
        return text(r) if r.random() < 0.8 else r.choice(["-0", str(r.getrandbits(70) - 9), "7"])

    op = r.choice(["vertex", "vertex", "edge", "move_edge", "delete_edge", "delete_vertex"])
    fields = {"src": name(), "label": text(r), "dst": name()} if "edge" in op else {"id": name()}
    if op == "vertex":
        values = [text(r), number(r), number(r), "true", "false", "null"]
        members = [f"{text(r)}:{value}" for value in r.sample(values, r.randrange(4))]
        fields |= r.sample(
            [("label", text(r)), ("attrs", joined(r, "{}", members))], r.randint(1, 2)
        )
    fields |= r.sample([("ts", time(r)), ("trusted", r.choice(["true", "false"]))], r.randint(0, 2))
    members = [f'"{key}"{r.choice([":", " : "])}{value}' for key, value in fields.items()]
    members.append(f'"op":"{op}"')
    r.shuffle(members)
    return joined(r, "{}", members)


def message(r):
    updates = [update(r) for _ in range(r.choice([0, 1, 1, 1, 1, 3]))]
    is_bare = len(updates) == 1 and r.random() < 0.7
    payload = bytearray((updates[0] if is_bare else joined(r, "[]", updates)).encode())
    for _ in range(r.choice([0, 0, 1, 1, 2])):
        at = r.choice([r.randint(0, len(payload)), payload.find(b'"'), len(payload) - 1])
        payload[at : at + r.choice([0, 0, 1, 2])] = r.choice([b"", r.choice(DEBRIS)])
    return bytes(payload)


def expected_writes(updates):
    writes = []
    for u in updates:
        if isinstance(u, Vertex):
            parts = [(SET_CREATED, u.id, "", "", 1)]
            for key, value in (u.attrs or {}).items():
                is_lost = isinstance(value, float) and not math.isfinite(value)
                parts.append((SET_CELL, u.id, key, "", None if is_lost else value))
            parts += [(SET_LABEL, u.id, u.label, "", 0)] if u.label else []
        elif isinstance(u, DeleteVertex):
            parts = [(DELETE, u.id, "", "", 0)]
        else:
            action = MOVE_EDGE if isinstance(u, MoveEdge) else SET_EDGE
            parts = [(action, u.src, u.label, u.dst, int(not isinstance(u, DeleteEdge)))]
        ts = NO_TIME if u.ts is None else to_nanoseconds(u.ts)
        for action, vertex, key, dst, value in parts:
            names = str(vertex), key, str(dst)
            writes.append(Write(action, *names, repr(value), u.trusted, ts, not writes))
    return writes


def lasting(writes):
    """Of an attribute that an update names twice, the scanner writes both values in turn."""
    kept, number = {}, 0
    for write in writes:
        number += write.action != SET_CELL
        kept[number, write.action, write.key] = write
    return list(kept.values())


def check_against_the_schema(payloads):
    writes, reasons = [], {}
    for position, payload in enumerate(payloads):
        try:
            writes += expected_writes(updates_of(payload))
        except InputError as error:
            reasons[position] = str(error)
    batch, found = decode_all(payloads)
    assert found == reasons
    assert lasting(spelled(batch)) == writes
    return len(reasons)


def is_taken_at_once(payload):
    return not scan(payload + b"\n", np.array([len(payload)]), np.array([True]))[1]


@pytest.mark.parametrize("group", range(4))
@pytest.mark.property
def test_the_scanner_agrees_with_the_schema(group):
    rejected = at_once = total = 0
    for seed in range(group, BATCHES, 4):
        r = random.Random(seed)
        payloads = [message(r) for _ in range(500)]
        # One byte that is not UTF-8 sends a whole batch the slow way.
        fast = list(filter(is_utf8, payloads))
        check_against_the_schema(fast)
        rejected += check_against_the_schema(payloads)
        at_once, total = at_once + sum(map(is_taken_at_once, fast)), total + len(payloads)
    assert 0.2 * total < rejected < 0.7 * total
    assert at_once > 0.9 * (total - rejected)


def test_messagepack_means_what_json_does():
    r = random.Random(1)
    updates = []
    while len(updates) < 2000:
        try:
            updates.append(msgspec.msgpack.encode(json.loads(update(r))))
        except (ValueError, OverflowError):
            continue
    assert check_against_the_schema(updates) < 1000


@pytest.mark.parametrize(
    "payload",
    [
        b'{"op":"vertex","id":1,"attrs":{' + b'"":0,' * 5000 + b'"":0}}',
        b'{"op":"vertex","id":1,"attrs":{"":' + b"1" * 300 + b"." + b"1" * 3000 + b"}}",
        b'{"op":"vertex","id":1,"attrs":{"":0.' + b"0" * 5000 + b"1e5001}}",
        b'{"op":"vertex","id":' + b"9" * 4300 + b"}",
        b'{"op":"vertex","id":' + b"9" * 4301 + b"}",
        b'{"op":"vertex","id":"' + b"\\u0041" * 5000 + b'"}',
        json.dumps({"op": "vertex", "id": 1, "attrs": {n: str(-n) for n in range(5000)}}).encode(),
        *(b'[{"op":"vertex","id":"\\ud83d\\ude00","ts":1.5e1}]'[:end] for end in range(48)),
    ],
    ids=len,
)
def test_the_densest_longest_and_shortest_messages(payload):
    check_against_the_schema([payload])
