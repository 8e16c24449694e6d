"""The room that cgroups and the machine leave."""

import pytest
from cgroups import MB, System

from starclean.pipeline import memory_limit, parse_rules
from starclean.pipeline.advice.adviser import Adviser
from starclean.pipeline.engine import Engine
from starclean.pipeline.execution.spill_file import folder_on_disk
from starclean.pipeline.memory_limit import Watch, room_bytes, tightest_room
from starclean.storage.messages.updates import convert


@pytest.fixture
def root(tmp_path, monkeypatch):
    monkeypatch.setattr(memory_limit, "ROOT", tmp_path)
    return tmp_path


def test_the_tightest_limit_of_the_hierarchy_counts_and_cached_files_do_not(root):
    system = System(root)
    system.limit(None, 300)
    assert room_bytes() == 6000 * MB
    system.limit(1000, 300, cached=600)
    assert room_bytes() == 700 * MB
    system.limit(1000, 300, high=800)
    assert room_bytes() == 500 * MB
    system.limit(2000, 1900, path="system.slice")
    assert tightest_room()[:3] == (100 * MB, 2000 * MB, True)
    system.limit(1000, 300, high=200)
    assert room_bytes() == 0


def test_a_container_under_version_1_sees_only_its_own_part_of_the_hierarchy(root):
    mounts = [
        "40 30 0:30 /docker/c /sys/fs/cgroup/cpu ro - cgroup cgroup rw,cpu,cpuacct",
        r"41 30 0:31 /docker/c /sys/fs/my\040groups ro master:9 - cgroup cgroup rw,memory",
    ]
    system = System(root, "5:cpu,cpuacct:/docker/c\n4:memory:/docker/c\n0::/", mounts)
    for limit, room in (512 * MB, 212 * MB), (2**63 - 4096, 6000 * MB):
        stat = f"active_file 1\nhierarchical_memory_limit {limit}\n"
        stat += f"total_inactive_file {150 * MB}\ntotal_active_file {50 * MB}"
        system.write("sys/fs/my groups", memory_stat=stat, memory_usage_in_bytes=500 * MB)
        assert room_bytes() == room


def test_swap_is_no_room_for_tables_but_puts_off_a_kill(root):
    System(root).machine(1000, 20, swap=500)
    assert (room_bytes(), tightest_room().free_bytes) == (20 * MB, 520 * MB)


def test_a_system_that_tells_nothing_has_no_limit(root):
    assert room_bytes() > 1 << 60


def test_the_last_of_the_room_is_not_taken_without_a_word(root, caplog):
    System(root).limit(500, 500)
    watch = Watch()
    assert watch.spare_bytes() == watch.spare_bytes(at_once=True) == -64 * MB
    assert caplog.text.count("starclean may be killed") == 1

    engine = Engine(rules := parse_rules("rule r match (x) then x.v = 1"))
    engine.load([convert({"op": "vertex", "id": 1, "attrs": {"w": 1}})])
    [advice] = Adviser(rules).advice(engine.graph)
    assert "too little memory" in advice.text


def test_tables_do_not_spill_to_a_tmpfs(root):
    disk, memory = "1 0 8:1 / / rw - ext4 /dev/sda rw", "2 1 0:9 / {} rw - tmpfs tmpfs rw"
    System(root, mounts=[disk, memory.format(root / "a")])
    assert folder_on_disk(root / "ab") == root / "ab"
    assert str(folder_on_disk(root / "a/b")) == "/var/tmp"
    System(root, mounts=[disk, memory.format("/")])
    assert folder_on_disk(root) is None
