"""What was measured of a device beside the CPU, and the files in which that is kept."""

import hashlib
import logging
import math
import os
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from typing import Annotated

import msgspec
from llvmlite.binding import get_host_cpu_name

from ...kernels import jit
from ...storage.errors import InputError, printable
from ...storage.files import written

# The service can read this, whereas its own cache and those of the users are closed to each other.
MACHINE_FOLDER = Path("/var/cache/starclean-gpu")

_MOST_BYTES = 4096

Figure = Annotated[float, msgspec.Meta(ge=1e-9, le=1e18)]

log = logging.getLogger("starclean")


class Speeds(msgspec.Struct, frozen=True, kw_only=True):
    start_s: Figure  # of a task that has next to no work
    bytes_per_s: Figure  # to the device
    rows_per_s: Figure  # packed, sent, unfolded and tallied
    pairs_per_s: Figure
    core_pairs_per_s: Figure  # of one core of the CPU

    def cpu_s(self, pairs: int, cores: int) -> float:
        return pairs / (cores * self.core_pairs_per_s)

    def least_pairs(self, cores: int) -> float:
        """Return the size below which no task can repay its start. It is infinite if none can."""
        saved_s = self.cpu_s(1, cores) - 1 / self.pairs_per_s
        return self.start_s / saved_s if saved_s > 0 else math.inf


def own_folder() -> Path:
    return jit.cache_root() / "gpu"


def kept(identity: str) -> Speeds | None:
    """Return the newest measurement of a device. One that cannot be used is logged."""
    found: list[tuple[float, Speeds]] = []
    for path in (folder / _file_name(identity) for folder in (MACHINE_FOLDER, own_folder())):
        try:
            with path.open("rb") as file:
                speeds = msgspec.json.decode(file.read(_MOST_BYTES), type=Speeds)
                found.append((os.fstat(file.fileno()).st_mtime, speeds))
        except (FileNotFoundError, NotADirectoryError):
            pass
        except (OSError, ValueError, msgspec.DecodeError) as error:
            cause = getattr(error, "strerror", None) or f"it is damaged: {error}"
            log.warning("%s is passed over (%s)", printable(str(path)), printable(cause))
    return max(found, key=lambda each: each[0])[1] if found else None


def keep(identity: str, speeds: Speeds, folders: tuple[Path, ...]) -> Path | None:
    """Write a measurement, for all to read, into the first folder that takes it. Return that."""
    for folder in folders:
        with suppress(OSError, InputError):
            if not folder.is_dir():
                folder.mkdir(parents=True, exist_ok=True)
                folder.chmod(0o755)
            with written(folder / _file_name(identity)) as file:
                os.fchmod(file.fileno(), 0o644)
                file.write(msgspec.json.format(msgspec.json.encode(speeds)) + b"\n")
            return folder
    return None


def _file_name(identity: str) -> str:
    """A measurement holds for one device, beside one kind of CPU, and for one release."""
    measured = identity, get_host_cpu_name(), version("starclean")
    return f"{hashlib.sha256(repr(measured).encode()).hexdigest()[:16]}.json"
