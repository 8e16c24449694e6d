import os
from contextlib import ExitStack

import pytest
from harness import MOSQUITTO, Broker, Site

from starclean.kernels import jit
from starclean.pipeline.warmup import warm_up


def pytest_configure(config):
    jit.checks_types = True
    # Once, before the workers start, so that none of them, and no daemon, waits for the compiler.
    if not hasattr(config, "workerinput"):
        warm_up()


@pytest.fixture(params=["mosquitto", "embedded"])
def broker(request, tmp_path):
    if request.param == "mosquitto" and not MOSQUITTO:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Mosquitto is not installed")
    with Broker(request.param, tmp_path) as running:
        yield running


@pytest.fixture
def site(broker, tmp_path):
    with ExitStack() as stack:
        yield Site(stack, tmp_path, broker.port)
