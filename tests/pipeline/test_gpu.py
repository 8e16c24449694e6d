"""The GPU back end: its real source and dispatch, on the host and on a device if there is one."""

import dataclasses
import importlib.util
import inspect
import json
import os
import random
import shutil
import sys
from collections import Counter
from pathlib import Path

import msgspec
import pytest
import state
import test_properties
from crossed import CROSSED, crossed_site, in_steps
from generate import World
from generate_language import Logical
from harness import edge, vertex
from test_discovery import plant
from typer.testing import CliRunner

from starclean.daemon.cli import app
from starclean.daemon.commands.doctor import examine
from starclean.pipeline import parse_rules
from starclean.pipeline.engine import Engine
from starclean.pipeline.execution import packed
from starclean.pipeline.gpu import benchmark, self_test, speeds
from starclean.pipeline.gpu.backend import Gpu
from starclean.pipeline.gpu.device import Device, rounded
from starclean.pipeline.gpu.self_test import differences
from starclean.pipeline.gpu.source import KERNELS, OPTIONS, cuda_source
from starclean.pipeline.gpu.start import has_driver, open_gpu
from starclean.pipeline.tuning import Tuning
from starclean.storage.messages.updates import convert

HOST = Path(__file__).parents[1] / "host"
SIMILAR = "rule r match (x), (y) where levenshtein(x.t, y.t) <= 1 and x.n < y.n then x.v = y.v"
ALL_PAIRS = "rule r match (x), (y) where x.n * y.n < 9 then mostly x.v = y.v fix none"
GROUPS = 4
TRUTH = {1: {"n": 1, "w": 1}, 2: {"n": 2}, 5: {"v": True}}
# Made up, for a device that is ten times as fast as a core.
SPEEDS = speeds.Speeds(
    start_s=0.002, bytes_per_s=1e9, rows_per_s=5e6, pairs_per_s=2e8, core_pairs_per_s=2e7
)


def require(is_there, what):
    if not is_there:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{what} is not installed")


@pytest.fixture
def host(monkeypatch):
    require(shutil.which("g++"), "g++")
    spec = importlib.util.spec_from_file_location("cupy", HOST / "cupy.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    monkeypatch.setitem(sys.modules, "cupy", module)
    return module


@pytest.fixture
def real():
    require(importlib.util.find_spec("cupy"), "the `gpu` extra")
    return importlib.import_module("cupy")


@pytest.fixture(params=["host", "real"])
def cupy(request):
    if request.param == "real" and not has_driver():
        pytest.skip("there is no GPU")
    return request.getfixturevalue(request.param)


@pytest.fixture
def folders(host, monkeypatch, tmp_path):
    """Give the folders of measurements, the machine's and the user's, and skip the self-test."""
    monkeypatch.setattr(speeds, "MACHINE_FOLDER", tmp_path / "machine")
    monkeypatch.setattr(speeds.jit, "cache_root", lambda: tmp_path)
    monkeypatch.setattr(benchmark, "LONG_ENOUGH_S", 0)
    monkeypatch.setattr(benchmark, "SUBJECTS", 512)
    monkeypatch.setattr(self_test, "failure", lambda _: "")
    monkeypatch.setattr("starclean.pipeline.gpu.start.has_driver", lambda: True)
    return speeds.MACHINE_FOLDER, speeds.own_folder()


class Watched(Gpu):
    """Counts the subjects that the devices have settled, by whether the chase asked for them."""

    def __init__(self, devices, settled, always=True, **options):
        super().__init__(devices, always=always, **options)
        self.settled = settled

    def count(self, view, evaluator, unfolded, places, out):
        left = super().count(view, evaluator, unfolded, places, out)
        phase = evaluator.rule.fix if unfolded.packed.layer else "reported"
        self.settled[phase] += int((~left).sum())
        return left


def devices(cupy, budget_bytes=0, measured=None):
    count = cupy.cuda.runtime.getDeviceCount()
    return [Device(cupy, number, budget_bytes, measured) for number in range(count)]


def evaluated(rules, updates, gpu=None, **tuning):
    engine = Engine(parse_rules(rules), tuning=Tuning(gpu=gpu, **tuning))
    engine.load([convert(updates)])
    found = [event | {"ts": 0} for event in engine.evaluate()]
    assert found
    return found


def events(rules, gpu=None, count=600, longest=5, **tuning):
    r = random.Random(1)
    texts = [
        "".join(r.choices("abé", k=r.randint(longest - 2, longest))) for _ in range(count // 4)
    ]
    updates = [
        {
            "op": "vertex",
            "id": n,
            "attrs": {"t": r.choice(texts), "n": n % 9, "v": r.random() < 0.9},
        }
        for n in range(count)
    ]
    return evaluated(rules, updates, gpu, **tuning)


@pytest.mark.parametrize("group", range(GROUPS))
def test_stream_equals_batch_equals_reference(cupy, group, monkeypatch):
    monkeypatch.setattr(packed, "_GUESSED_WORDS", 2 * group)
    settled = Counter()
    seen, roomy, tight = Counter(), devices(cupy), devices(cupy, 9000)

    def tuned(world):
        some, tile_rows = world.random.choice([roomy, tight]), world.random.choice([3, 1000])
        gpu = Watched(some, settled, tile_rows=tile_rows)
        return dataclasses.replace(world.tuning(), gpu=gpu, batch_subjects=1000)

    for seed in test_properties.seeds(group, test_properties.SEEDS // 4, GROUPS):
        try:
            engine = test_properties.check_stream(seed, seen, tuned, [World, Logical][seed % 2])
            assert differences(engine, Gpu(roomy, always=True)) == []
        except Exception as error:
            raise AssertionError(f"seed {seed}") from error
    assert settled["reported"] and settled.total() > settled["reported"]
    assert not any(device.is_retired for device in roomy + tight)
    assert all(lane.received_bytes for device in roomy + tight for lane in device.lanes)


def test_a_device_counts_the_stations_within_a_distance(cupy):
    r, settled = random.Random(1), Counter()
    rules = """rule r match (x), (y) where distance(x.lat, x.lon, y.lat, y.lon) <= 1500
    then mostly abs(x.v - y.v) <= 3"""
    updates = [
        vertex(n, lat=60 + r.random() / 20, lon=179.95 + r.random() / 10, v=9 * (n % 20 == 0))
        for n in range(200)
    ]
    gpu = Watched(devices(cupy), settled)
    assert evaluated(rules, updates, gpu) == evaluated(rules, updates)
    assert settled["reported"] > 190 and not gpu.fallbacks


def test_the_self_test_passes(cupy):
    gpu = open_gpu("gpu")
    assert gpu.working and not gpu.fallbacks


def test_what_is_transferred_is_the_sum_of_the_limbs(cupy):
    rules = """rule r match (p)<-[:e]-(x:L)-[:f]->(q), (y:M)
    where p.v * q.v < y.v then mostly x.v = y.v fix none"""

    def moved(size):
        updates = [vertex(f"p{n}", v=n) for n in range(40)]
        updates += [vertex(f"y{n}", "M", v=n) for n in range(5)]
        for x in range(50):
            updates.append(vertex(f"x{x}", "L", v=x))
            updates += [edge(f"x{x}", label, f"p{n}") for label in "ef" for n in range(size)]
        gpu = Gpu(devices(cupy)[:1], always=True)
        assert evaluated(rules, updates, gpu) == evaluated(rules, updates) and not gpu.fallbacks
        return sum(lane.sent_bytes + lane.received_bytes for lane in gpu.lanes)

    # Each of 50 rows gains 20 entries of 8 bytes in each limb, and 1,200 flat rows.
    assert moved(40) - moved(20) == 50 * 2 * 20 * 8


def test_the_chase_leaves_the_cpu_only_the_subjects_that_may_get_a_fix(cupy):
    rules = """
    rule sure match (x), (y) where x.n * y.n = 2 then x.w = y.w fix certain
    rule copy match (x), (y) where x.n * y.n < 50 then mostly x.c = y.v"""
    updates = [vertex(n, n=n, c=n in (3, 20, 40), v=n == 5, w=n) for n in range(200)]
    updates += [vertex(n, **truth) | {"trusted": True} for n, truth in TRUTH.items()]
    gpu = Watched(devices(cupy), settled := Counter())
    found = evaluated(rules, updates, gpu)
    assert found == evaluated(rules, updates) and not gpu.fallbacks
    fixes = [event["attr"] for event in found if event["type"] == "fix"]
    assert (fixes.count("w"), fixes.count("c")) == (1, 2)
    assert settled["certain"] >= 199 and settled.total() - settled["reported"] > settled["certain"]


def test_discovery_finds_the_same_rules(host, folders, tmp_path):
    (data := tmp_path / "a.json").write_text(json.dumps(plant(300)))

    def discover(backend, *more):
        options = ["--out", tmp_path / backend, "--focus", "unit", "--backend", backend, *more]
        return CliRunner().invoke(app, ["discover", *map(str, [data, *options])])

    assert "--backend gpu goes with none of" in str(discover("gpu", "--horizon", "1m").exception)
    assert discover("cpu").exit_code == 0 and not host.launches
    assert discover("gpu").exit_code == 0 and host.launches
    assert (tmp_path / "gpu").read_text() == (tmp_path / "cpu").read_text()


def test_the_scheduler_is_told_what_stays_on_a_device(host):
    rules = "rule r match (x), (y) where y.k = 1 and x.n < y.n then x.w = y.w fix certain"
    gpu = Gpu(devices(host)[:1], always=True)
    engine = Engine(parse_rules(rules), tuning=Tuning(gpu=gpu))
    engine.load([convert([vertex(n, n=n, k=1) | {"trusted": True} for n in range(9)])])
    engine.evaluate()
    view, evaluators = engine.stages.view, engine.stages.evaluators
    data = gpu.memory(view, evaluators).data
    assert gpu.needs(view, evaluators) == data.keys() == gpu.devices[0]._resident.keys()
    assert sum(rounded(datum.size) for datum in data.values()) == gpu.devices[0].taken_bytes


def test_a_bucket_larger_than_the_budget_is_split(cupy):
    gpu, rules = Gpu(devices(cupy, 56_000), always=True), SIMILAR.replace("<= 1", "* 1e9 <= 1e9")
    assert events(rules, gpu) == events(rules)  # no index divides this rule's bucket
    assert not gpu.fallbacks and any(device.evictions for device in gpu.devices)


def test_texts_too_long_for_a_thread_are_left_to_the_cpu(cupy):
    gpu, rules = Gpu(devices(cupy), always=True), SIMILAR.replace("<= 1", "<= 70")
    assert events(rules, gpu, 40, longest=130) == events(rules, None, 40, longest=130)
    assert not gpu.fallbacks


def test_a_large_task_is_shared_among_all_streams_and_devices(host):
    gpu = Gpu(devices(host), always=True)
    assert events(SIMILAR, gpu, piece_rows=10) == events(SIMILAR)
    assert len(set(host.launches)) == len(gpu.lanes) == 4


def test_what_is_resident_is_not_sent_again(host):
    def sent(rules):
        gpu = Gpu(devices(host)[:1], always=True)
        events(rules, gpu)
        return sum(lane.sent_bytes for lane in gpu.lanes)

    assert sent(f"{SIMILAR}\n{SIMILAR.replace('rule r', 'rule again')}") < 1.1 * sent(SIMILAR)


@pytest.mark.parametrize(
    ("rules", "count", "cores", "changed", "is_sent"),
    [
        (ALL_PAIRS, 600, 2, {}, True),
        (ALL_PAIRS, 100, 2, {}, False),
        (ALL_PAIRS, 100, 2, {"start_s": 1e-5, "rows_per_s": 1e9}, True),
        (ALL_PAIRS, 600, 16, {}, False),
        (ALL_PAIRS, 600, 2, {"bytes_per_s": 1e5}, False),
        (ALL_PAIRS, 600, 2, {"pairs_per_s": 3e7}, False),
        ("rule r match (x), (y) then mostly x.v = y.v fix none", 30_000, 1, {}, False),
    ],
)
def test_auto_sends_only_what_repays_the_transfer(host, rules, count, cores, changed, is_sent):
    measured = devices(host, 0, msgspec.structs.replace(SPEEDS, **changed))
    gpu = Gpu(measured, always=False, cores=cores)
    assert events(rules, gpu, count) == events(rules, None, count)
    assert bool(host.launches) == is_sent


@pytest.mark.parametrize(("quantifier", "is_sent"), [("mostly", True), ("", False)])
def test_auto_sends_a_round_of_the_chase_unless_many_will_vote(host, quantifier, is_sent):
    rules = f"rule r match (x), (y) where x.n * y.n >= 0 then {quantifier} x.v = y.v"
    updates = [vertex(n, n=n, v=n % 100 == 0) for n in range(400)]
    gpu = Watched(devices(host, 0, SPEEDS), settled := Counter(), always=False)
    assert evaluated(rules, updates, gpu) == evaluated(rules, updates)
    assert settled["reported"] and (len(settled) > 1) == is_sent


def test_auto_counts_the_tiles_that_a_small_budget_forces(host):
    gpu = Gpu(devices(host, 24_000, SPEEDS), always=False)
    assert events(ALL_PAIRS, gpu) and not host.launches and not gpu.fallbacks


def test_doctor_keeps_what_auto_then_uses(host, folders, capsys, caplog):
    machine, own = folders
    umask = os.umask(0o077)
    try:
        assert examine()
    finally:
        os.umask(umask)
    said = capsys.readouterr().out
    for words in ("passes the self-test", "million pairs a second", f"kept in {machine}, for the"):
        assert said.count(words) == 2
    modes = [path.stat().st_mode & 0o777 for path in (machine, *machine.iterdir())]
    assert modes == [0o755, 0o644, 0o644] and not own.exists()

    first, second = (device.identity for device in devices(host))
    speeds.keep(second, msgspec.structs.replace(SPEEDS, pairs_per_s=1e7), (machine,))
    for path in machine.iterdir():
        os.utime(path, (0, 0))
    speeds.keep(first, SPEEDS, (own,))
    host.launches.clear()
    assert [(each.number, each.speeds) for each in open_gpu("auto").devices] == [(0, SPEEDS)]
    assert open_gpu("auto", cores=16) is None
    assert not host.launches and "measured now" not in caplog.text


def test_doctor_says_whom_a_measurement_does_not_reach(folders, capsys):
    machine, own = folders
    machine.touch()  # root can write into any folder
    assert examine() and "`sudo starclean doctor` keeps it" in capsys.readouterr().out
    shutil.rmtree(own)
    own.touch()
    assert not examine() and "can be kept neither" in capsys.readouterr().out


@pytest.mark.parametrize(
    "damage", [None, b"", b"\xff" * 5000, msgspec.json.encode(SPEEDS).replace(b"0.002", b"0")]
)
def test_auto_measures_a_device_that_has_no_usable_measurement(host, folders, caplog, damage):
    identities = [device.identity for device in devices(host)]
    for identity in identities if damage is not None else ():
        speeds.keep(identity, SPEEDS, folders[1:])
    for path in folders[1].glob("*"):
        path.write_bytes(damage)
    open_gpu("auto")
    assert caplog.text.count("measured now") == 2
    assert caplog.text.count("damaged") == (0 if damage is None else 2)
    caplog.clear()
    open_gpu("auto")
    assert all(map(speeds.kept, identities)) and "measured now" not in caplog.text


def test_a_device_that_fails_while_it_is_measured_is_left_out(host, folders, caplog):
    def fail(_):
        raise RuntimeError("cudaErrorLaunchFailure")

    host.hooks.before_launch = fail
    gpu = open_gpu("auto")
    assert gpu.fallbacks == {"start": 2} and "cudaErrorLaunchFailure" in caplog.text
    assert events(ALL_PAIRS, gpu) == events(ALL_PAIRS) and not folders[1].exists()


@pytest.mark.parametrize("failing", [{0}, {0, 1}])
def test_a_device_error_loses_nothing(host, failing, caplog):
    def fail(device):
        if device in failing:
            raise RuntimeError("cudaErrorLaunchFailure")

    gpu, host.hooks.before_launch = Gpu(devices(host), always=True), fail
    for _ in range(2):
        assert events(SIMILAR, gpu, piece_rows=10) == events(SIMILAR)
    assert {device.number for device in gpu.working} == {0, 1} - failing
    assert gpu.fallbacks["error"] and "cudaErrorLaunchFailure" in caplog.text


def test_a_lack_of_memory_loses_nothing_and_passes(host, caplog):
    def fail(_):
        raise host.OutOfMemoryError("none left")

    gpu, host.hooks.before_malloc = Gpu(devices(host), always=True), fail
    assert events(SIMILAR, gpu) == events(SIMILAR)
    assert [*gpu.fallbacks] == ["memory"] and "out of memory" in caplog.text and not host.launches
    host.hooks.before_malloc = host.nothing
    assert events(SIMILAR, gpu) == events(SIMILAR) and host.launches


@pytest.mark.parametrize(
    "fault",
    [
        ("order <= 0", "order < 0"),
        ("bring_down(horizon, entry.since);", ""),
        ("choice.entries[part] * width", "0"),
    ],
)
def test_the_self_test_keeps_out_a_device_that_counts_wrongly(host, caplog, monkeypatch, fault):
    monkeypatch.setattr(self_test, "_RULES", self_test._RULES[:5])
    host.hooks.source = lambda code: code.replace(*fault)
    host.cuda.runtime.getDeviceCount = lambda: 1
    gpu = open_gpu("gpu")
    assert (
        not gpu.working and gpu.fallbacks == {"start": 1} and "fails the self-test" in caplog.text
    )
    assert events(SIMILAR, gpu, 100) == events(SIMILAR, None, 100)


@pytest.mark.parametrize("broker", ["mosquitto"], indirect=True)
def test_the_daemon_uses_its_budgets_and_devices_and_shows_it(host, site, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(HOST))
    with site.config.open("a") as config:
        config.write('[engine]\nbackend = "gpu"\nhost_budget_mb = 1\ndevice_budget_mb = 4\n')
    client = site.start("rule r match (x), (y) where x.k = y.k then mostly x.v = y.v", under=[])
    attrs = [{"k": n // 5, "v": n % 5000 == 0} for n in range(50_000)]
    client.send([{"op": "vertex", "id": n, "attrs": each} for n, each in enumerate(attrs)])
    client.settle()
    assert [len(found) for found in state.after(client.events)] == [10, 10]
    shown = site.metrics()
    assert shown["table_bytes"] > 1 << 20 >= shown["resident_bytes host"] > 0
    assert 8 << 20 >= shown["resident_bytes device"] > 0
    assert shown["gpu_devices"] == 2 and shown["bundles"] == shown["bundling_mode greedy"] == 1
    moving = ["spilled_bytes_total", "reloaded_bytes_total", "evictions_total host"]
    moving += ["transferred_bytes_total to_device", "processor_busy_seconds_total gpu"]
    assert [name for name in moving if not shown[name]] == []
    assert not any(count for name, count in shown.items() if name.startswith("gpu_fallbacks"))


@pytest.mark.parametrize("architecture", ["sm_75", "sm_87"])
def test_the_source_compiles_for_real_devices(real, architecture):
    nvrtc = real.cuda.nvrtc
    program = nvrtc.createProgram(cuda_source(), "starclean.cu", [], [])
    try:
        nvrtc.compileProgram(program, [f"-arch={architecture}", *OPTIONS])
    finally:
        assert nvrtc.getProgramLog(program) == ""
    assert all(name.encode() in nvrtc.getCUBIN(program) for name in KERNELS)


def test_the_stand_in_has_only_names_that_cupy_has(real, host):
    for ours, theirs in ((host.cuda, real.cuda), (host.cuda.runtime, real.cuda.runtime)):
        for name, value in vars(ours).items():
            assert not isinstance(value, int) or getattr(theirs, name) == value
            assert callable(getattr(theirs, name)) == callable(value)
    assert "non_blocking" in inspect.signature(real.cuda.Stream).parameters
    assert issubclass(real.cuda.memory.OutOfMemoryError, MemoryError)


def test_the_scheduler_sends_at_most_half_of_what_chance_does(host):
    # Vertices that no rule matches make the attributes large beside the batches.
    updates = [*crossed_site(600), *({"op": "vertex", "id": n} for n in range(600, 12_000))]

    def sent(shuffle):
        gpu = Gpu([Device(host, 0, 3 * 9 * len(updates) + 50_000)], always=True)
        engine = Engine(parse_rules(CROSSED), tuning=Tuning(gpu=gpu, shuffle=shuffle))
        found, parts = in_steps(engine, updates, lambda: sum(x.sent_bytes for x in gpu.lanes))
        assert found and not gpu.fallbacks
        return found, sum(parts)

    (found, scheduled), (same, shuffled) = sent(None), sent(random.Random(1))
    assert found == same and 2 * scheduled < shuffled
