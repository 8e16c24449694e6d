"""`starclean load`: sends files to a running daemon, and waits until it has committed them."""

import asyncio
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import IO, Any, NamedTuple

import msgspec
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn

from ...storage.errors import InputError, printable
from ...storage.files import Location
from ...storage.reading.inputs import Inputs
from ...storage.reading.options import ReadOptions
from ..config import Config, Mqtt
from ..loads.manifests import Manifest, name_of
from ..loads.pruning import Pruning, in_lots
from ..loads.requests import EDGE, ITSELF, MOST_THINGS, TRUTH, File, Give, Thing
from .sending import RefusedError, Sender

Update = dict[str, Any]

_MOST_UPDATES, _MOST_BYTES = 1000, 1 << 18  # in a message, unless one line has more
_MOST_SHOWN = 10


class LoadOptions(NamedTuple):
    truth: bool
    username: str | None
    name: str | None
    prune: bool
    yes: bool
    dry_run: bool


def load(config: Config, files: list[str], reading: ReadOptions, options: LoadOptions) -> int:
    """Return the exit code. Raises InputError."""
    settings, truth, inputs = config.mqtt, options.truth, Inputs(reading)
    if options.username:
        own = {"password_file": "", "cert_file": "", "key_file": ""}
        settings = msgspec.structs.replace(settings, username=options.username, **own)
    if not settings.port:
        raise InputError("`mqtt.port` is 0, so the broker's port is not known")
    if (options.yes or options.dry_run) and not options.prune:
        raise InputError(f"{'--yes' if options.yes else '--dry-run'} needs --prune")
    known_as = _names(files, reading.sheet, options)
    manifests = {file: Manifest(is_truth=truth) for file in known_as.values()}

    def witness(path: Location, updates: list[Update]) -> None:
        if file := known_as.get(str(path)):
            manifests[file].take(updates)

    inputs.labels_by_name = not truth  # verified.csv says what is true, not what things are
    inputs.by_time = True  # or the daemon would pass over an older row that comes later
    with tempfile.TemporaryFile() as spool:  # so that a bad line stops all before any is sent
        total, most = 0, min(_MOST_UPDATES, config.limits.updates_per_message)
        messages = inputs.updates(*files, witness=witness)
        for count, level, payload in _joined(map(_trusted, messages) if truth else messages, most):
            total += count
            spool.write(f"{count} {level} ".encode() + payload + b"\n")
        inputs.finish()
        spool.seek(0)
        # The removal of a thing can take two updates.
        job = _Load(settings, options, manifests, max(1, min(MOST_THINGS, most // 2)))
        if options.prune and not job.is_pruning_agreed():
            return 0 if options.dry_run else 1
        return asyncio.run(job.send(spool, total))


def _names(files: list[str], sheets: Sequence[str], options: LoadOptions) -> dict[str, File]:
    if options.name is not None and not (options.name and options.name.isprintable()):
        raise InputError("--name takes a name such as inventory.csv")
    names = {path: options.name or name_of(path, sheets) for path in files}
    for path in (path for path, name in names.items() if options.prune and not name):
        raise InputError(printable(f"{path}: --prune needs a file, or --name for what has none"))
    return {path: (name, options.truth) for path, name in names.items() if name}


class _Load:
    def __init__(
        self,
        settings: Mqtt,
        options: LoadOptions,
        manifests: dict[File, Manifest],
        most_things: int,
    ) -> None:
        self._options, self._manifests, self._most_things = options, manifests, most_things
        self._sender = Sender(settings)
        self._pruning = Pruning(manifests, self._sender.ask, most_things)

    def is_pruning_agreed(self) -> bool:
        """Say what would go, before anything is changed. Raises InputError."""
        pruning, options = self._pruning, self._options

        async def survey() -> None:
            async with self._sender.connected():
                await pruning.survey()

        asyncio.run(survey())
        for name, truth in pruning.unknown:
            earlier = f"an earlier load of {name}{' with --truth' * truth}"
            print(printable(f"There is no record of {earlier}, so nothing of it is removed."))
        if len(pruning.unknown) < len(self._manifests):
            print(f"To be removed: {pruning.amount}.")
        shown = sorted(pruning.removals, key=lambda each: (len(each[0]), each[0]))
        for thing, parts in shown if options.dry_run else shown[:_MOST_SHOWN]:
            print(printable(f"  {_in_words(thing, parts)}"))
        if len(shown) > _MOST_SHOWN and not options.dry_run:
            print(f"  and {len(shown) - _MOST_SHOWN:,} more, which --dry-run lists")
        if pruning.spared:
            others = "that another file gives, or that something else has written to"
            print(f"To be left in place: {pruning.spared:,} more {others}.")
        gutted = ", ".join(name for name, _ in pruning.gutted)
        warning = printable(f"that is most of what {gutted} gave; is the file empty or cut off?")
        if options.dry_run:
            print(f"Nothing was changed{f', but {warning}' if gutted else '.'}")
            return False
        if options.yes or not pruning.amount:
            return True
        if sys.stdin and sys.stdin.isatty():
            return _is_confirmed(warning if gutted else None)
        if gutted:
            raise InputError(f"{warning} Nothing was changed, and --yes goes ahead")
        return True

    async def send(self, spool: IO[bytes], total: int) -> int:
        async with self._sender.connected() as sender:
            unsettled = await self._record()
            with _progress("loading", total, "updates") as show:
                await sender.publish(spool, show)
            what = " as ground truth" * self._options.truth
            what += f"; {sender.rejected:,} messages rejected" * bool(sender.rejected)
            print(f"Loaded {total - sender.lost:,} of {total:,} updates{what}.", flush=True)
            async for _ in sender.ask(unsettled):
                pass  # the record now forgets the values that have been replaced
            if self._options.prune and sender.rejected:
                print("Nothing was removed, since the load is not complete.")
            elif self._options.prune and (removed := await self._pruning.carry_out()):
                print(f"Removed {removed}.")
        return 2 if sender.rejected else 0

    async def _record(self) -> list[Give]:
        """This comes first, so that the record covers all that an interrupted load has sent."""
        unsettled, done = [], 0
        total = sum(len(manifest.things) for manifest in self._manifests.values())
        requests = (
            Give(file, lot)
            for file, manifest in self._manifests.items()
            for lot in in_lots(manifest.things.items(), self._most_things)
        )
        try:
            with _progress("recording", total, "vertices and edges") as show:
                async for request, has_two in self._sender.ask(requests):
                    unsettled += [request] * has_two
                    show(done := done + len(request.things))
        except RefusedError as error:
            if self._options.prune:
                raise
            hint = "this load is not recorded for --prune (is the daemon of an older release?)"
            print(f"starclean: {hint}: {error}", file=sys.stderr)
        return unsettled


def _in_words(thing: Thing, parts: list[str]) -> str:
    if len(thing) == EDGE:
        return "edge ({})-[:{}]->({})".format(*thing)
    if ITSELF in parts:
        return f"vertex {thing[0]}"
    return f"{'ground truth for ' * (len(thing) == TRUTH)}{', '.join(parts)} of {thing[0]}"


def _is_confirmed(warning: str | None) -> bool:
    sys.stdout.flush()
    if warning:
        print(f"starclean: {warning}", file=sys.stderr)
    print("Load, and remove these? [y/N] ", end="", file=sys.stderr, flush=True)
    if sys.stdin.readline().strip().lower() in ("y", "yes"):
        return True
    print("Nothing was changed.")
    return False


@contextmanager
def _progress(doing: str, total: int, unit: str) -> Iterator[Callable[[int], None]]:
    columns = doing, BarColumn(), MofNCompleteColumn(), unit, TimeRemainingColumn()
    console = Console(stderr=True)
    with Progress(*columns, console=console, disable=not console.is_terminal) as progress:
        task = progress.add_task("", total=total)
        yield lambda done: progress.update(task, completed=done)


def _trusted(updates: list[Update]) -> list[Update]:
    return [each | {"trusted": True} if each["op"] == "vertex" else each for each in updates]


def _joined(messages: Iterable[list[Update]], most: int) -> Iterator[tuple[int, str, bytes]]:
    """Yield lists, each with its count and its topic's level.

    None has two readings of a vertex, since each is to be judged.
    """
    parts, count, size, written, level = [], 0, 0, set[Any](), "in"
    for updates in filter(None, messages):
        encoded = msgspec.json.encode(updates)[1:-1]
        ids = {(str(each["id"]), each.get("trusted")) for each in updates if each.get("attrs")}
        is_full = count + len(updates) > most or size + len(encoded) > _MOST_BYTES
        if parts and (is_full or ids & written):
            yield count, level, b"[%s]" % b",".join(parts)
            parts, count, size, written, level = [], 0, 0, set(), "in"
        parts.append(encoded)
        count, size = count + len(updates), size + len(encoded)
        written |= ids
        level = "truth" if any(each.get("trusted") for each in updates) else level
    if parts:
        yield count, level, b"[%s]" % b",".join(parts)
