"""What the daemon refuses, what it must not, and that it does not grow."""

import json
import random
import re
import resource
from pathlib import Path

import state
from harness import RANGE, only_mosquitto, reading, told, wait_for

pytestmark = only_mosquitto


def test_a_long_run_of_rejections_stalls_nothing_and_floods_no_log(site):
    client = site.start(RANGE)
    for _ in range(7000):  # more than the broker has in flight, and than the inbox holds
        client.send(b"rubbish")
    client.send(reading("a", 99))
    wait_for(lambda: len(client.received) == 7002)
    assert len(client.rejections) == 7000 and told(client.events) == [(1, "open", "a")]
    site.stop()
    assert site.log.count("rejected a message") == 11 and "6,990 more like this" in site.log


def test_huge_and_deep_payloads_are_refused_under_a_memory_cap(site):
    client = site.start(RANGE)
    client.send(reading("before", 99))
    client.settle()
    used = int(
        re.search(r"VmData:\s*(\d+)", Path(f"/proc/{site.process.pid}/status").read_text())[1]
    )
    resource.prlimit(site.process.pid, resource.RLIMIT_DATA, ((used << 10) + (32 << 20),) * 2)
    deep = b"[" * 100_000 + b"]" * 100_000
    client.send(b'{"op": "vertex", "id": "' + b"x" * (64 << 20) + b'"}')
    client.send(deep)
    client.send(b'{"attrs": {"v": %s}, "op": "vertex", "id": "a"}' % deep)
    client.send(b"\x82\xa5attrs\x81\xa1v" + b"\x91" * 100_000 + b"\x90\xa2op\xa6vertex")
    client.send(reading("after", 99))
    client.settle()
    assert told(client.events) == [(1, "open", "before"), (2, "open", "after")]
    huge, *nested = client.rejections
    assert "67,108,890 bytes, and `limits.message_mb` is 16" in huge["reason"]
    assert huge["payload"].startswith('{"op": "vertex"') and len(nested) == 3
    assert client.statuses == ["online"]


def test_each_limit_admits_its_own_size_and_names_itself_beyond(site):
    limits = {"message_mb": 1, "updates_per_message": 10, "name_bytes": 20, "value_bytes": 30}
    limits |= {"names_per_message": 5}
    site.configure(limits=limits)
    client = site.start(RANGE)
    for more in (0, 1):
        client.send(json.dumps(reading(f"padded{more}", 99)).encode().ljust((1 << 20) + more))
        client.send([reading(f"listed{more}", 99)] * (10 + more))
        client.send(reading("é" * 10 + "x" * more, 99))
        client.send(reading(f"text{more}", "x" * (30 + more)))
        client.send({"op": "vertex", "id": "wide", "attrs": dict.fromkeys("abcdef"[: 5 + more], 1)})
    client.settle()
    assert {e["subject"] for e in client.events} == {"padded0", "listed0", "é" * 10, "text0"}
    assert [re.search(r"limits\.(\w+)", r["reason"])[1] for r in client.rejections] == [*limits]


def test_ordinary_payloads_are_read_and_no_output_holds_nan(site):
    def plain(name):
        return json.dumps(reading(name, 99)).encode()

    client = site.start(RANGE)
    ids = [1234567890123456789, 9999999999999999999, "x" * 600, "a/b", "+", "#", "a/+/#"]
    for payload in [*map(plain, ids), b"\xef\xbb\xbf" + plain("bom")]:
        client.send(payload)
    client.send(plain("nul") + b"\0")
    client.send(plain("crlf") + b"\r\n")
    words = ["nan", "NaN", "-nan", "Infinity", "1e999"]
    for word in words:
        client.send(plain(word))
        client.send(plain(word).replace(b'"value": 99', b'"value": ' + word.encode()))
    client.settle()
    assert not client.rejections
    expected = {*map(str, ids), "bom", "nul", "crlf"}
    assert {subject for _, subject in state.after(client.events)[0]} == expected
    assert len(client.events) == len(expected) + 2 * len(words)
    assert {event["subject"] for event in site.api("state")["events"]} == expected
    for name in [*expected, "nan"]:
        assert site.api("explain", vertex=name)["attrs"] == ({"value": 99} if name != "nan" else {})
    assert all(value == value for value in site.metrics().values())


def test_ever_new_ids_and_values_grow_neither_graph_nor_store(site):
    site.configure(limits={"tombstones": 100})
    r, sizes = random.Random(1), []
    client = site.start("rule same match (x), (y) where x.note = y.note then x.value = y.value")
    client.send({"op": "vertex", "id": "kept", "attrs": {"note": "n", "value": 1}})
    for step in range(60):
        names = [r.randbytes(100).hex() for _ in range(500)]
        notes = [{"note": r.randbytes(250).hex()} for _ in names]
        client.send(
            [{"op": "vertex", "id": n, "attrs": a} for n, a in zip(names, notes, strict=True)]
        )
        client.send([{"op": "delete_vertex", "id": name, "ts": 1000 + step} for name in names])
        client.settle()
        sizes.append(site.metrics())
    assert sizes[-1]["reclaims_total"] >= 3
    for name in ("graph_bytes", "store_size_bytes"):
        early, late = (max(each[name] for each in some) for some in (sizes[:30], sizes[30:]))
        assert late < 1.25 * early

    client.send({"op": "delete_vertex", "id": "gone", "ts": 5000})
    client.send({"op": "vertex", "id": "gone", "attrs": {"note": "n", "value": 2}, "ts": 4000})
    client.send({"op": "vertex", "id": "new", "attrs": {"note": "n", "value": 2}})
    client.settle()
    assert told(client.events) == [(1, "open", "kept"), (2, "open", "new")]
