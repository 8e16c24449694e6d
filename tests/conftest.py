import compileall
from contextlib import ExitStack

import pytest
from harness import Broker, Site

from starclean.daemon.archive.recorder import warm_up_recorder
from starclean.kernels import jit
from starclean.pipeline import parse_rules
from starclean.pipeline.engine import Engine
from starclean.pipeline.rules.functions import FUNCTIONS, OfSeries, OfWindow
from starclean.pipeline.warmup import warm_up

_CALLS = [f"{name}(x.a)" for name, each in FUNCTIONS.items() if isinstance(each, OfSeries)]
_WINDOWS = {name: each for name, each in FUNCTIONS.items() if isinstance(each, OfWindow)}
_CALLS += [f"{name}(x.a - y.a, 1m{', 0' * (f.arguments - 2)})" for name, f in _WINDOWS.items()]
_CALLS += ["max(rate(x.a), 1m)", "count(z over (x)-[:e]->(z))", "hops((x)-[:e*]->())"]
_CALLS += ["estimate(x.a, 'near')"]
_EVERY_OPERATOR = f"""
table near
| id | neighbour | offset | slope | within |
rule all match (x)-[:e*2]->(y) where {" and ".join(f"{call} < 1" for call in _CALLS)}
then (x)-[:f]->(y) for 1m
rule loop match (x) then not (x)-[:e*]->(x) fix x.a = 1
"""


def pytest_configure(config):
    jit.checks_types = True
    # Once, before the workers start, so that none of them, and no daemon, waits for the compiler.
    if not hasattr(config, "workerinput"):
        warm_up()
        warm_up_recorder()
        Engine(parse_rules(_EVERY_OPERATOR)).evaluate()
        for package in ("daemon", "kernels", "pipeline", "storage"):  # Python may be told not to
            compileall.compile_dir(config.rootpath / package, quiet=1)


@pytest.fixture(params=["mosquitto", "embedded"])
def broker(request, tmp_path):
    with Broker(request.param, tmp_path) as running:
        yield running


@pytest.fixture
def site(broker, tmp_path):
    with ExitStack() as stack:
        yield Site(stack, tmp_path, broker.port)
