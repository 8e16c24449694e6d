"""The GPU back end: its real source and dispatch, on the host and on a device if there is one."""

import dataclasses
import importlib.util
import inspect
import os
import random
import shutil
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest
import state
import test_properties
from generate import World
from generate_language import Logical
from harness import STARCLEAN

from starclean.pipeline import parse_rules
from starclean.pipeline.engine import Engine
from starclean.pipeline.gpu.backend import Gpu
from starclean.pipeline.gpu.device import Device
from starclean.pipeline.gpu.source import OPTIONS, cuda_source
from starclean.pipeline.gpu.self_test import differences
from starclean.pipeline.gpu.start import has_driver, open_gpu
from starclean.pipeline.tuning import Tuning
from starclean.storage.messages.updates import convert

HOST = Path(__file__).parents[1] / "host"
SIMILAR = "rule r match (x), (y) where levenshtein(x.t, y.t) <= 1 and x.n < y.n then x.v = y.v"
GROUPS = 4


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


def devices(cupy, budget_bytes=0):
    return [Device(cupy, n, budget_bytes) for n in range(cupy.cuda.runtime.getDeviceCount())]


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
    engine = Engine(parse_rules(rules), tuning=Tuning(gpu=gpu, **tuning))
    engine.load([convert(updates)])
    found = [event | {"ts": 0} for event in engine.evaluate()]
    assert found
    return found


@pytest.mark.parametrize("group", range(GROUPS))
def test_stream_equals_batch_equals_reference(cupy, group):
    seen, roomy, tight = Counter(), devices(cupy), devices(cupy, 9000)

    def tuned(world):
        some, tile_rows = world.random.choice([roomy, tight]), world.random.choice([3, 1000])
        gpu = Gpu(some, always=True, tile_rows=tile_rows)
        return dataclasses.replace(world.tuning(), gpu=gpu, batch_subjects=1000)

    for seed in test_properties.seeds(group, test_properties.SEEDS // 6, GROUPS):
        try:
            engine = test_properties.check_stream(seed, seen, tuned, [World, Logical][seed % 2])
            assert differences(engine, engine.stages.tuning.gpu) == []
        except Exception as error:
            raise AssertionError(f"seed {seed}") from error
    assert not any(device.is_retired for device in roomy + tight)
    assert all(lane.received_bytes for device in roomy + tight for lane in device.lanes)


def test_the_self_test_passes(cupy):
    gpu = open_gpu("gpu")
    assert gpu.working and not gpu.fallbacks


def test_a_bucket_larger_than_the_budget_is_split(cupy):
    gpu = Gpu(devices(cupy, 36_000), always=True)
    assert events(SIMILAR, gpu) == events(SIMILAR)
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
    ("rules", "count", "is_sent"),
    [
        ("rule r match (x), (y) where x.n < y.n then mostly x.v = y.v fix none", 600, True),
        ("rule r match (x), (y) where x.n < y.n then mostly x.v = y.v fix none", 100, False),
        ("rule r match (x), (y) then mostly x.v = y.v fix none", 30_000, False),
    ],
)
def test_auto_sends_only_what_repays_the_transfer(host, rules, count, is_sent):
    assert events(rules, Gpu(devices(host), always=False), count) == events(rules, None, count)
    assert bool(host.launches) == is_sent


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
    assert gpu.fallbacks == {"memory": 1} and "out of memory" in caplog.text and not host.launches
    host.hooks.before_malloc = host.nothing
    assert events(SIMILAR, gpu) == events(SIMILAR) and host.launches


@pytest.mark.parametrize("fault", [("order <= 0", "order < 0"), ("flags |= kind & VARIES;", "")])
def test_the_self_test_keeps_out_a_device_that_counts_wrongly(host, caplog, fault):
    host.hooks.source = lambda code: code.replace(*fault)
    gpu = open_gpu("gpu")
    assert (
        not gpu.working and gpu.fallbacks == {"start": 2} and "fails the self-test" in caplog.text
    )
    assert events(SIMILAR, gpu) == events(SIMILAR)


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


def test_doctor(host):
    environment = os.environ | {"PYTHONPATH": str(HOST)}
    done = subprocess.run([STARCLEAN, "doctor"], env=environment, capture_output=True, text=True)
    assert (done.returncode, done.stdout.count("passes the self-test")) == (0, 2)


@pytest.mark.parametrize("architecture", ["sm_75", "sm_87"])
def test_the_source_compiles_for_real_devices(real, architecture):
    nvrtc = real.cuda.nvrtc
    program = nvrtc.createProgram(cuda_source(), "starclean.cu", [], [])
    try:
        nvrtc.compileProgram(program, [f"-arch={architecture}", *OPTIONS])
    finally:
        assert nvrtc.getProgramLog(program) == ""
    assert b"count_partners" in nvrtc.getCUBIN(program)


def test_the_stand_in_has_only_names_that_cupy_has(real, host):
    for ours, theirs in ((host.cuda, real.cuda), (host.cuda.runtime, real.cuda.runtime)):
        for name, value in vars(ours).items():
            assert not isinstance(value, int) or getattr(theirs, name) == value
            assert callable(getattr(theirs, name)) == callable(value)
    assert "non_blocking" in inspect.signature(real.cuda.Stream).parameters
    assert issubclass(real.cuda.memory.OutOfMemoryError, MemoryError)
