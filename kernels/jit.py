"""How kernels are compiled, and where the machine code is kept."""

import fcntl
import functools
import hashlib
import logging
import os
import re
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast

import numba
from numba.core import config, types
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher

# A numpy array. numpy's own type takes each element for an array, and so denies a record's fields.
Array = Any
Function = TypeVar("Function", bound=Callable[..., Any])

# Without numba's runtime there is no reference counting, which would dominate the inner loops.
_OPTIONS: dict[str, Any] = {
    "_nrt": False,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "no_rewrites": True,
}

_RELATIVE_IMPORT = re.compile(r"^ *from (\.+)([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)

checks_types = False
is_compiling = False  # or loading what is compiled


def _imported(path: Path) -> Iterator[Path]:
    """Yield the files that a module imports from this package, which it does by relative names."""
    for dots, module, names in _RELATIVE_IMPORT.findall(path.read_text("utf-8")):
        source = path.parents[len(dots) - 1].joinpath(*module.split("."))
        if not source.is_dir():
            yield source.with_suffix(".py")
            continue
        for name in re.findall(r"(\w+)(?:\s+as\s+\w+)?", re.sub("#.*", "", names)):
            files = source / f"{name}.py", source / name / "__init__.py", source / "__init__.py"
            yield next(file for file in files if file.exists())


@functools.cache
def _direct_sources(path: Path) -> frozenset[Path]:
    return frozenset(_imported(path))


def _sources(path: Path) -> list[Path]:
    """Return a module's file, and those of all that it imports, directly or not."""
    found = [path]
    for source in found:
        found += _direct_sources(source).difference(found)
    return sorted(found)


def cache_root() -> Path:
    root = (
        os.environ.get("NUMBA_CACHE_DIR")
        or os.environ.get("CACHE_DIRECTORY")
        or os.environ.get("XDG_CACHE_HOME")
        or os.path.expanduser("~/.cache")  # noqa: PTH111 - Path.home() raises where there is none
    )
    return Path(root, "starclean")


@functools.cache
def _cache_directory(path: Path) -> str:
    # numba notices a change to a kernel's own file but not to the files of what it calls,
    # so the directory is named after all of them. Nor does it notice NUMBA_BOUNDSCHECK.
    digest = hashlib.sha256(b"checks bounds" if cast(Any, config).BOUNDSCHECK else b"")
    for source in _sources(path):
        digest.update(source.read_bytes())
    return str(cache_root() / digest.hexdigest()[:16])


@contextmanager
def _alone_in(directory: str) -> Iterator[None]:
    """Wait for a process that is compiling the same kernels, rather than do it again."""
    with ExitStack() as held:
        with suppress(OSError):  # numba finds another place for its cache
            Path(directory).mkdir(parents=True, exist_ok=True)
            fcntl.flock(held.enter_context(Path(directory, "lock").open("a")), fcntl.LOCK_EX)
        yield


def is_cached(module: ModuleType) -> bool:
    """Tell whether some kernel of a module has been compiled on this machine."""
    return any(Path(_cache_directory(Path(module.__file__ or ""))).glob("*/*.nbc"))


def _load(dispatcher: Any, signature: tuple[Any, ...]) -> Any:
    # The public way first imports all of the compiler, which takes half a second and 50 MB.
    try:
        if not checks_types and (
            cached := dispatcher._cache._load_overload(signature, dispatcher.targetctx)
        ):
            dispatcher.add_overload(cached)
            return cached.entry_point
    except (OSError, AttributeError):
        pass
    except Exception:  # numba does not sync its files, so a power cut can leave any rubbish
        dispatcher._cache.flush()
    compiled = dispatcher.compile(signature)
    dispatcher.disable_compile()
    return dispatcher if checks_types else compiled


def kernel(function: Function) -> Function:
    """Make an entry point: callable from Python, cached on disk, and free of the GIL.

    It is compiled for the types of its first call, and must always get those. Checking them
    takes ten times as long as a small call does, so only the tests do it.
    """
    settings, directory = cast(Any, config), _cache_directory(Path(function.__code__.co_filename))
    outer, settings.CACHE_DIR = settings.CACHE_DIR, directory
    dispatcher: Any = numba.njit(nogil=True, **_OPTIONS)(function)
    try:
        with suppress(RuntimeError):  # no folder can be written, so each start compiles
            dispatcher.enable_caching()
    finally:
        settings.CACHE_DIR = outer

    def first_call(*args: Any) -> Any:
        nonlocal target
        global is_compiling
        with global_compiler_lock:  # two threads can be first
            if target is first_call:
                is_compiling = True
                try:
                    with _alone_in(directory):
                        target = _load(dispatcher, tuple(map(numba.typeof, args)))
                finally:
                    is_compiling = False
        return target(*args)

    target: Any = first_call
    return cast(Function, functools.wraps(function)(lambda *args: target(*args)))


@functools.cache
def _say_that_it_compiles() -> None:
    logging.getLogger(__name__).info("compiling for this machine, once; it can take a minute")


class _Helper(CPUDispatcher):
    """Compiles once, where numba would again for each integer width and constant passed."""

    def get_call_template(self, args: Any, kws: Any) -> Any:
        _say_that_it_compiles()
        return super().get_call_template(tuple(map(_widened, args)), kws)


def _widened(kind: Any) -> Any:
    if isinstance(kind, types.Tuple | types.UniTuple):
        return types.BaseTuple.from_types([_widened(part) for part in kind])
    kind = types.unliteral(kind)
    return types.int64 if isinstance(kind, types.Integer) else kind


def _helper(function: Function, *, inline: bool) -> Function:
    options = {"nopython": True, "no_cpython_wrapper": True, "forceinline": inline, **_OPTIONS}
    return cast(Function, _Helper(function, locals={}, targetoptions=options))


def helper(function: Function) -> Function:
    """Make a function that only kernels may call."""
    return _helper(function, inline=False)


def inlined(function: Function) -> Function:
    """Make a helper for inner loops, where passing its arrays would cost more than its work."""
    return _helper(function, inline=True)
