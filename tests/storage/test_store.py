import gzip
import io
import random
from pathlib import Path

import lmdb
import pytest
from lmdb import verify

from starclean.storage.disk import checkpoint, environment
from starclean.storage.disk.store import Commit, Outgoing, Store
from starclean.storage.errors import StoreError
from starclean.storage.memory.writes import writes_of
from starclean.storage.messages.updates import convert


def write(store, *updates):
    message = convert(list(updates))
    store.graph.apply(writes_of([message], store.graph.texts))
    store.graph.end_step()
    store.commit(Commit(message))


def contents(store):
    graph = store.graph
    values = {
        graph.id_of(n + 1): graph.attribute(n + 1, graph.texts["v"])[0]
        for n in range(graph.vertex_count)
    }
    return {name: {} if value is None else {"v": value} for name, value in values.items()}


def test_the_map_grows_and_long_ids_fit(tmp_path):
    expected = {
        "x" * 600 + str(n): {"v": random.Random(n).randbytes(5000).hex()} for n in range(200)
    }
    with Store(tmp_path, map_bytes=1 << 16, least_log_updates=1) as store:
        for _ in range(6):
            write(store, *({"op": "vertex", "id": k, "attrs": v} for k, v in expected.items()))
        store.commit(Commit(standing=[(("fix", name, "v"), name.encode()) for name in expected]))
        assert store.size_bytes > 1 << 20
    with Store(tmp_path, map_bytes=1 << 16) as store:
        assert contents(store) == expected
        assert sorted(map(bytes.decode, store.standing())) == sorted(expected)


def test_a_steady_stream_does_not_grow_the_store(tmp_path):
    sizes = []
    with Store(tmp_path, least_log_updates=200) as store:
        for step in range(400):
            write(
                store, *({"op": "vertex", "id": n, "attrs": {"v": step + 0.5}} for n in range(50))
            )
            sizes.append(store.size_bytes)
    assert sizes[-1] < 1.5 * sizes[50]
    with Store(tmp_path) as store:
        assert contents(store) == {str(n): {"v": 399.5} for n in range(50)}


def test_a_commit_saves_and_drops_several_pages_of_a_snapshot(tmp_path, monkeypatch):
    monkeypatch.setattr(checkpoint, "_PAGE_WRITES", 500)
    with Store(tmp_path, least_log_updates=200) as store:
        for step in range(12):
            write(store, *({"op": "vertex", "id": n, "attrs": {"v": step}} for n in range(2000)))
        while store.has_chores:
            store.commit(Commit())
    with lmdb.open(str(tmp_path), max_dbs=8) as env, env.begin(write=True) as txn:
        assert txn.stat(env.open_db(b"pages", txn=txn))["entries"] in (8, 9)
    with Store(tmp_path) as store:
        assert contents(store) == {str(n): {"v": 11} for n in range(2000)}


def test_the_quick_walk_finds_what_the_librarys_does(tmp_path):
    with Store(tmp_path) as store:
        store.commit(Commit(standing=[(("fix", f"s{n}", "v"), b"marked") for n in range(200)]))
    whole, r, damaged = (tmp_path / "data.mdb").read_bytes(), random.Random(1), 0
    leaf = whole.rindex(b"marked") // 4096 * 4096
    for _ in range(300):
        data = bytearray(whole)
        data[leaf + r.randrange(r.choice([32, 256, 4096]))] ^= 1 << r.randrange(8)
        ours, theirs = (
            kind(io.BytesIO(data), len(data)).verify()
            for kind in (environment._Walk, verify._Verifier)
        )
        assert ours == theirs
        damaged += bool(ours)
    assert 50 < damaged < 300


def test_a_start_skips_the_obsolete_records_that_are_left(tmp_path):
    with Store(tmp_path, least_log_updates=10_000) as store:
        for step in range(52):  # the last but one begins a checkpoint, and the last ends it
            write(store, {"op": "vertex", "id": 1, "attrs": {"v": step}})
        write(store, {"op": "vertex", "id": 2, "attrs": {"v": 0}})
    with lmdb.open(str(tmp_path), max_dbs=8) as env, env.begin(write=True) as txn:
        assert 1 < txn.stat(env.open_db(b"log", txn=txn))["entries"] < 53
    with Store(tmp_path) as store:
        assert contents(store) == {"1": {"v": 51}, "2": {"v": 0}}
        while store.has_chores:
            store.commit(Commit())
    with lmdb.open(str(tmp_path), max_dbs=8) as env, env.begin(write=True) as txn:
        assert txn.stat(env.open_db(b"log", txn=txn))["entries"] == 2


def test_the_outbox_keeps_what_is_not_delivered(tmp_path):
    entries = [Outgoing("topic", bytes([n])) for n in range(5)]
    with Store(tmp_path) as store:
        store.commit(Commit(outgoing=entries[:4], seq=4))
        store.commit(Commit(delivered=2))
    with Store(tmp_path) as store:
        assert (store.seq, store.outbox_depth) == (4, 2)
        store.commit(Commit(outgoing=entries[4:]))
        assert [entry for _, entry in store.outgoing(2, 10)] == entries[2:]


def test_what_is_restored_does_not_date_the_next_step(tmp_path):
    with Store(tmp_path) as store:
        write(store, {"op": "vertex", "id": 2**64, "ts": 1000})
    with Store(tmp_path) as store:
        assert contents(store) == {"18446744073709551616": {}}
        assert store.graph.end_step()[1] is None


@pytest.mark.parametrize("number", [1, 2])
def test_a_store_of_an_earlier_format_opens(tmp_path, number):
    """Each fixture has a page of a snapshot, log records, and an event that stands."""
    fixture = Path(__file__).parents[1] / "fixtures" / f"format-{number}.mdb.gz"
    (tmp_path / "data.mdb").write_bytes(gzip.decompress(fixture.read_bytes()))
    values = {"é": "°C", str(2**64): 1, "late": 1.5, "new": ""}
    expected = {name: {"v": value} for name, value in values.items()} | {"gone": {}, "nan": {}}
    for _ in range(2):
        with Store(tmp_path) as store:
            write(store, {"op": "vertex", "id": "late", "attrs": {"v": 0}, "ts": 1999})
            assert contents(store) == expected
            assert store.graph.attribute(1, store.graph.texts["v"]) == ("°C", "K")
            assert store.graph.arrays.edges["alive"].sum() == 1
            assert (store.seq, [*store.standing()]) == (1, [b"\x81\xa3new\xa1K"])
            assert store.outgoing(0, 9) == [(1, Outgoing("topic", b"{}"))]


def test_a_newer_format_is_refused(tmp_path):
    with Store(tmp_path):
        pass
    with lmdb.open(str(tmp_path), max_dbs=8) as env, env.begin(write=True) as txn:
        assert txn.replace(b"format", b"\x05", db=env.open_db(b"meta", txn=txn)) == b"\x04"
    with pytest.raises(StoreError, match="has format 5"):
        Store(tmp_path)


def test_what_is_not_a_store_is_left_alone(tmp_path):
    with lmdb.open(str(tmp_path / "other")) as env, env.begin(write=True) as txn:
        txn.put(b"key", b"value")
    (tmp_path / "junk").mkdir()
    (tmp_path / "junk/data.mdb").write_bytes(b"junk" * 5000)
    for name in ("other", "junk"):
        before = (tmp_path / name / "data.mdb").read_bytes()
        with pytest.raises(StoreError, match=name):
            Store(tmp_path / name)
        assert (tmp_path / name / "data.mdb").read_bytes() == before
