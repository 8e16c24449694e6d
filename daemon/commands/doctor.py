"""`starclean doctor`: what this machine offers the engine, and whether it works."""

import math
import platform
from collections.abc import Iterator
from importlib.metadata import version
from pathlib import Path

from ...kernels import jit
from ...kernels.join import tally
from ...pipeline.gpu import speeds
from ...pipeline.gpu.benchmark import measure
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
    devices, absence, failures = survey(speeds_of=measure)
    is_kept = True
    for device in devices:
        say("gpu", f"{device.name} passes the self-test; {2 * device.budget_bytes >> 20:,} MB free")
        assert device.speeds
        for finding in _findings(device.speeds):
            say("", finding)
        folders = speeds.MACHINE_FOLDER, speeds.own_folder()
        say("", _whereabouts(folder := speeds.keep(device.identity, device.speeds, folders)))
        is_kept &= folder is not None
    for problem in filter(None, [absence, *failures]):
        say("gpu", problem)
    return is_cached and is_kept and not failures


def _findings(measured: speeds.Speeds) -> Iterator[str]:
    yield (
        f"a task starts in {1e3 * measured.start_s:,.2f} ms; transfers reach "
        f"{measured.bytes_per_s / 2**20:,.0f} MB a second"
    )
    yield (
        f"it compares {measured.pairs_per_s / 1e6:,.1f} million pairs a second, and one core "
        f"{measured.core_pairs_per_s / 1e6:,.1f} million"
    )
    cores = usable_cores()
    least, beside = measured.least_pairs(cores), f"beside {cores} core{'s' * (cores > 1)}"
    if least == math.inf:
        yield f"{beside} it saves no time, so `auto` does not use it"
    else:
        yield f"{beside}, `auto` sends it no task of fewer than {least:,.0f} pairs"


def _whereabouts(folder: Path | None) -> str:
    if folder is None:
        return f"this can be kept neither in {speeds.MACHINE_FOLDER} nor in {speeds.own_folder()}"
    if folder == speeds.MACHINE_FOLDER:
        return f"kept in {folder}, for the service and all users"
    return f"kept in {folder}, for this user; `sudo starclean doctor` keeps it for the service too"
