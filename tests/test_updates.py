import json
import random
import re

import msgspec
import pytest

from starclean.storage.errors import InputError
from starclean.storage.files import read_messages
from starclean.storage.timestamps import to_nanoseconds
from starclean.storage.updates import Edge, Vertex, decode

MESSAGE = [
    {"op": "vertex", "id": "é", "label": "S", "attrs": {"a": 1, "b": 1.5, "c": True}, "ts": 7},
    {"op": "edge", "src": 1, "label": "in", "dst": "r"},
]
DECODED = [
    Vertex(id="é", label="S", attrs={"a": 1, "b": 1.5, "c": True}, ts=7),
    Edge(src="1", label="in", dst="r"),
]
LINE = json.dumps(MESSAGE, ensure_ascii=False)


@pytest.mark.parametrize(
    "payload",
    [
        LINE.encode(),
        msgspec.msgpack.encode(MESSAGE),
        b"\xef\xbb\xbf " + LINE.encode() + b"\r\n\0",
    ],
)
def test_json_and_messagepack_are_told_apart(payload):
    assert decode(payload) == DECODED


@pytest.mark.parametrize("word", ["null", "NaN", "nan", "-Infinity", "inf", "1e999"])
def test_words_for_no_value(word):
    payload = f'{{"op": "vertex", "id": "a", "attrs": {{"v": {word}, "\\"NaN": "inf", "n": 1e3}}}}'
    assert decode(payload.encode())[0].attrs == {"v": None, '"NaN': "inf", "n": 1000.0}


@pytest.mark.parametrize(
    ("payload", "cause"),
    [
        (b"", "empty"),
        (b"21.5", "an update or a list"),
        (b'{"op": "vertex", "id": "a"', "truncated"),
        (b'{"id": "a"}', "`op` is vertex"),
        (b'{"op": "node", "id": "a"}', "`op` is vertex"),
        (b'{"op": "vertex", "id": 1.5}', "$.id"),
        (b'{"op": "vertex", "id": true}', "$.id"),
        (b'{"op": "vertex", "id": ""}', "$.id"),
        (b'{"op": "vertex", "id": "\xff"}', "UTF-8"),
        (b'{"op": "vertex", "id": "\\ud800 alone"}', "surrogate"),
        (b'{"op": "vertex", "id": "a", "atrs": {}}', "did you mean `attrs`?"),
        (b'{"op": "vertex", "id": "a", "value": 1}', "id, label and attrs"),
        (b'{"op": "vertex", "id": "a", "attrs": {"id": 1}}', "`id` cannot"),
        (b'{"op": "vertex", "id": "a", "attrs": {"v": [1]}}', "an attribute is"),
        (b'{"op": "vertex", "id": "a", "attrs": {"v": 9223372036854775808}}', "64-bit"),
        (b'{"op": "vertex", "id": "a", "attrs": {"v": 99999999999999999999999}}', "64-bit"),
        (b'{"op": "vertex", "id": "a", "ts": "2026-01-01T00:00:00"}', "with a zone"),
        (b'{"op": "vertex", "id": "a", "ts": "2026-02-30T00:00:00Z"}', "no real time"),
        (b'{"op": "vertex", "id": "a", "ts": 1e30}', "outside the years"),
        (b'{"op": "vertex", "id": "a", "trusted": "yes"}', "$.trusted"),
        (b'[{"op": "delete_vertex", "id": "a"}, {"op": "edge", "src": "a", "dst": "b"}]', "$[1]"),
        pytest.param(b'{"a":' * 100_000, "nested", id="deep"),
        (msgspec.msgpack.encode({"op": "vertex", "id": "a", "attrs": {"v": b"x"}}), "bytes"),
        (msgspec.msgpack.encode({"op": "vertex", "id": "a", "attrs": {"v": 2**63}}), "64-bit"),
    ],
)
def test_a_malformed_message_names_its_cause(payload, cause):
    with pytest.raises(InputError, match=re.escape(cause)):
        decode(payload)


def test_damaged_messages_give_only_clean_errors():
    r, refused = random.Random(1), 0
    for _ in range(5000):
        payload = bytearray(r.choice([LINE.encode(), msgspec.msgpack.encode(MESSAGE)]))
        start = r.randrange(len(payload))
        payload[start : start + r.randint(0, 3)] = r.randbytes(r.randint(0, 3))
        try:
            decode(bytes(payload))
        except InputError:
            refused += 1
    assert 2500 < refused < 5000


@pytest.mark.parametrize(
    "ts",
    [
        1766286000.25,
        1766286000250,
        1766286000250.0,
        1766286000250000,
        1766286000250000000,
        "2025-12-21T03:00:00.25Z",
        "2025-12-20 22:00:00.250000000999-05:00",
    ],
)
def test_times_in_every_unit(ts):
    assert to_nanoseconds(ts) == 1766286000250000000


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_files_as_editors_save_them(tmp_path, encoding, newline):
    path = tmp_path / "updates.jsonl"
    path.write_text(f"{LINE}\n\n {LINE}", encoding, newline=newline)
    assert list(read_messages(path)) == [DECODED] * 2


def test_another_encoding_is_refused_at_its_line(tmp_path):
    path = tmp_path / "updates.jsonl"
    path.write_text(f"[]\n{LINE}\n[]\n", "cp1252")
    with pytest.raises(InputError, match=r"updates\.jsonl:2: this is not UTF-8"):
        list(read_messages(path))
