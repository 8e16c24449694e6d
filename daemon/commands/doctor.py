"""`starclean doctor`: what this machine offers the engine, and whether it works."""

import platform
from importlib.metadata import version

from ...kernels import jit
from ...kernels.join import tally
from ...pipeline.gpu.start import survey
from ...pipeline.tuning import usable_cores
from ...pipeline.warmup import warm_up
from ...storage.errors import printable


def examine() -> bool:
    """Print the findings, and tell whether all that is there works. No GPU at all is no fault."""

    def say(subject: str, finding: str) -> None:
        print(f"{subject:10}{printable(finding)}", flush=True)

    say("starclean", f"{version('starclean')}, Python {platform.python_version()}")
    say("cpu", f"{platform.machine()}, {usable_cores()} cores, numba {version('numba')}")
    warm_up()
    is_cached = jit.is_cached(tally)
    kept = "kept in" if is_cached else "compiled at each start, as they cannot be kept in"
    say("kernels", f"{kept} {jit.cache_root()}")
    devices, absence, failures = survey()
    for device in devices:
        say("gpu", f"{device.name} passes the self-test; {2 * device.budget_bytes >> 20:,} MB free")
    for problem in filter(None, [absence, *failures]):
        say("gpu", problem)
    return is_cached and not failures
