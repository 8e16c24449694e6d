"""Backups, damage and compaction."""

import gzip
import random
import threading
from pathlib import Path

import pytest
import state
from harness import RANGE, only_mosquitto, reading, starclean, told, wait_for

from starclean.daemon.intake import Delivery
from starclean.daemon.rulebook import Rulebook
from starclean.daemon.worker import Worker
from starclean.storage.disk import backup
from starclean.storage.disk.store import Store
from starclean.storage.errors import DamageError, InputError, StoreError
from starclean.storage.messages.updates import payload_of


def fill(folder, *messages):
    with Store(folder, least_log_updates=600) as store:
        worker = Worker(store, Rulebook.of([("rules", RANGE)], 32))
        for message in messages:
            worker.handle([Delivery("topic", payload_of(message))], 0)


def contents(folder):
    with Store(folder) as store:
        graph = store.graph
        vertices = {graph.id_of(n + 1): graph.attributes(n + 1) for n in range(graph.vertex_count)}
        return vertices, [*store.standing()], store.outgoing(0, 10**6), store.seq, store.notes


@only_mosquitto
def test_a_backup_of_a_busy_daemon_is_one_commit_and_can_be_restored(site):
    client, file, is_done = site.start(RANGE), site.folder / "backup", threading.Event()

    def keep_sending():
        for number in range(10**6):
            client.send([reading(f"a{number}", 99), reading(f"b{number}", 99)])
            if is_done.wait(0.005):
                return

    sender = threading.Thread(target=keep_sending)
    sender.start()
    try:
        wait_for(lambda: client.events)
        assert site.command("backup", file).returncode == 0
    finally:
        is_done.set()
        sender.join()
    client.send(reading("after", 99), retain=True)
    client.settle()
    for arguments in ("restore", file, "--force"), ("compact",):
        refusal = site.command(*arguments)
        assert refusal.returncode == 2 and "another starclean" in refusal.stderr
    first_id, seq = site.api("status")["store"], backup.verify(file).seq
    assert 0 < seq < len(client.events) and seq % 2 == 0
    site.stop()

    assert site.command("restore", file, "--force").returncode == 0
    assert backup.verify(site.folder / "data" / "data.mdb.replaced-1").seq == len(client.events)
    before = client.events
    site.start()
    client.settle()
    now = site.api("state", limit=10_000)
    assert now["store"] == client.on("status")[-1]["store"] != first_id
    assert sorted(now["events"], key=lambda event: event["seq"])[:-1] == before[:seq]
    assert told(client.events[-1:]) == [(seq + 1, "open", "after")]  # it is news to this store


@only_mosquitto
def test_a_damaged_store_is_named_and_left_alone(site):
    file = site.folder / "data/data.mdb"
    fill(file.parent, [reading(f"sensor{number}", 99) for number in range(300)])
    backup.back_up(file.parent, site.folder / "backup", overwrite=False)
    file.write_bytes(damaged := file.read_bytes().replace(b"sensor17", b"sensor71"))
    (site.folder / "site.rules").write_text(RANGE)
    for arguments in ("run",), ("verify",), ("backup", site.folder / "backup", "--force"):
        result = site.command(*arguments)
        assert result.returncode == 2 and file.read_bytes() == damaged
        assert f"{file.parent} is damaged" in result.stderr and "starclean restore" in result.stderr
    assert "300 standing" in starclean("verify", site.folder / "backup").stdout


def test_any_damage_is_found_or_does_no_harm(tmp_path):
    r, good = random.Random(3), tmp_path / "good"
    fill(
        good,
        *([reading(f"s{r.randrange(99)}", r.randrange(99)) for _ in "ab" * 20] for _ in "ab" * 9),
    )
    backup.compact(good, 100)
    fill(good, reading("last", 99))
    expected, data, found = contents(good), (good / "data.mdb").read_bytes(), 0
    for trial in range(150):
        place, length = r.randrange(8192, len(data)), r.choice([1, 8, 512, 4096])
        place -= place % r.choice([1, 4096])
        patch = r.choice([r.randbytes(length), bytes(length), None])
        damaged = data[:place] + (patch + data[place + length :] if patch else b"")
        (folder := tmp_path / str(trial)).mkdir()
        (folder / "data.mdb").write_bytes(damaged)
        try:
            assert contents(folder) == expected
        except StoreError:
            found += 1
            assert (folder / "data.mdb").read_bytes() == damaged
    assert found > 100


def test_nothing_is_replaced_unasked_or_by_a_bad_copy(tmp_path):
    store, file = tmp_path / "store", tmp_path / "backup"
    fill(store, reading("a", 99))
    backup.back_up(store, file, overwrite=False)
    before = (store / "data.mdb").read_bytes()
    with pytest.raises(InputError, match="--force"):
        backup.back_up(store, file, overwrite=False)
    with pytest.raises(InputError, match="outside the store"):
        backup.back_up(store, store / "data.mdb", overwrite=True)
    with pytest.raises(InputError, match="--force"):
        backup.restore(file, store, overwrite=False)
    for bad in (b"", b"junk" * 5000, file.read_bytes()[:-4096]):
        file.write_bytes(bad)
        with pytest.raises(DamageError):
            backup.restore(file, store, overwrite=True)
    with pytest.raises(StoreError, match="there is no"):
        backup.restore(tmp_path / "missing", store, overwrite=True)
    assert (store / "data.mdb").read_bytes() == before
    assert {path.name for path in store.iterdir()} == {"data.mdb", "lock.mdb", "daemon.lock"}


def test_a_backup_of_format_1_is_restored(tmp_path):
    fixture = Path(__file__).parents[1] / "fixtures" / "format-1.mdb.gz"
    (tmp_path / "old").write_bytes(gzip.decompress(fixture.read_bytes()))
    assert backup.restore(tmp_path / "old", tmp_path / "store", overwrite=False).seq == 1
    assert contents(tmp_path / "store")[0]["é"] == {"v": ("°C", "K")}


@only_mosquitto
def test_compaction_shrinks_the_file_and_changes_no_event(site):
    r, folder = random.Random(1), site.folder / "data"
    gone = [r.randbytes(500).hex() for _ in range(3000)]
    fill(
        folder,
        [reading("kept", 99), {"op": "delete_vertex", "id": "late", "ts": 2000}],
        [{"op": "vertex", "id": name} for name in gone],
        [{"op": "delete_vertex", "id": name} for name in gone],
    )
    before = (folder / "data.mdb").stat().st_size
    assert site.command("compact").stdout.startswith("compacted from")
    assert (folder / "data.mdb").stat().st_size < before / 20
    client = site.start(RANGE)
    client.send(reading("late", 99, ts=1000))
    client.settle()
    assert state.after(client.events)[0] == {("in_range", "kept")}
