import json
import random
import re

import msgspec
import pytest
from spelling import spelled

from starclean.storage.errors import InputError
from starclean.storage.messages.timestamps import to_nanoseconds
from starclean.storage.messages.updates import convert, decode, decode_all
from starclean.storage.reading.inputs import Inputs

MESSAGE = [
    {"op": "vertex", "id": "é", "label": "S", "attrs": {"a": 1, "b": 1.5, "c": True}, "ts": 7},
    {"op": "edge", "src": 1, "label": "in", "dst": "r"},
]
DECODED = spelled(convert(MESSAGE))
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
    assert spelled(decode(payload)) == DECODED


@pytest.mark.parametrize("word", ["null", "NaN", "nan", "-Infinity", "inf", "1e999"])
def test_words_for_no_value(word):
    payload = f'{{"op": "vertex", "id": "a", "attrs": {{"v": {word}, "\\"NaN": "inf", "n": 1e3}}}}'
    plain = {"op": "vertex", "id": "a", "attrs": {"v": None, '"NaN': "inf", "n": 1000.0}}
    assert spelled(decode(payload.encode())) == spelled(convert(plain))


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
        (msgspec.msgpack.encode({"op": "vertex", "id": "a", "ts": float("nan")}), "not a finite"),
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
    assert convert({"op": "vertex", "id": 1, "ts": ts}).writes["ts"] == [1766286000250000000]


def test_a_rejected_message_leaves_nothing_in_the_batch():
    secret = {"op": "vertex", "id": "secret"}
    edge = {"op": "edge", "src": "secret", "label": "in", "dst": "r", "trusted": True}
    payloads = [
        LINE.encode(),
        json.dumps([secret, {"op": "vertex"}]).encode(),
        json.dumps([secret, edge]).encode(),
        msgspec.msgpack.encode(MESSAGE),
        msgspec.msgpack.encode(secret | {"trusted": True}),
        json.dumps([secret, secret | {"ts": "soon"}]).encode(),
    ]
    batch, reasons = decode_all(payloads, [False] * len(payloads))
    assert (spelled(batch), batch.updates) == (DECODED * 2, 4)
    assert b"secret" not in batch.texts.utf8[: batch.texts.starts[-1]].tobytes()
    assert list(reasons) == [1, 2, 4, 5]
    assert "truth/#" in reasons[2] and reasons[2] == reasons[4] and "$[1]" in reasons[5]


read_messages, read_batches = Inputs().messages, Inputs().batches
READERS = pytest.mark.parametrize("read", [read_messages, read_batches])


@READERS
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_files_as_editors_save_them(tmp_path, read, encoding, newline):
    path = tmp_path / "updates.jsonl"
    path.write_text(f"{LINE}\n\n\xa0\n {LINE}", encoding, newline=newline)
    assert spelled(*read(path)) == DECODED * 2


@READERS
def test_another_encoding_is_refused_at_its_line(tmp_path, read):
    path = tmp_path / "updates.jsonl"
    path.write_text(f"[]\n{LINE}\n[]\n", "cp1252")
    with pytest.raises(InputError, match=r"updates\.jsonl:2: this is not UTF-8"):
        list(read(path))


@READERS
@pytest.mark.parametrize(("line", "cause"), [("[\n]", "on one line"), ("[] []", "trailing")])
def test_a_line_is_one_whole_message(tmp_path, read, line, cause):
    path = tmp_path / "updates.jsonl"
    path.write_text(f"[]\n{line}\n")
    with pytest.raises(InputError, match=f":2: .*{cause}"):
        list(read(path))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_long_file_keeps_its_order_and_its_line_numbers(tmp_path, encoding):
    path, count = tmp_path / "updates.jsonl", 60_000
    lines = [f'{{"op": "vertex", "id": {n}, "attrs": {{"v": 1}}}}\n' for n in range(count)]
    lines[20_000] = lines[20_000].replace("1}", "NaN}")
    path.write_text("".join(lines), encoding, newline="\r\n")
    batches = list(read_batches(path))
    assert len(batches) > 4
    assert [write.vertex for write in spelled(*batches)[::2]] == [*map(str, range(count))]
    path.write_text("".join([*lines, "\n", "{}\n", *lines, "nonsense\n"]), encoding)
    with pytest.raises(InputError, match=f":{count + 2}: .*`op`"):
        list(read_batches(path))
