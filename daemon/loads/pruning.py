"""Works out what `load --prune` removes, and has the daemon remove it."""

from collections import Counter, defaultdict
from collections.abc import AsyncIterator, Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

import msgspec

from .manifests import Manifest
from .requests import (
    EDGE,
    ITSELF,
    MOST_BYTES,
    TRUTH,
    VERTEX,
    File,
    Lack,
    List,
    Page,
    Prune,
    Request,
    Thing,
    Verdict,
)

T = TypeVar("T")
Ask = Callable[[Iterable[Request]], AsyncIterator[tuple[Any, Any]]]  # each with its answer


def in_lots(items: Iterable[T], most: int) -> Iterator[list[T]]:
    lot, size = [], 0
    for item in items:
        length = len(msgspec.json.encode(item))
        if lot and (len(lot) == most or size + length > MOST_BYTES):
            yield lot
            lot, size = [], 0
        lot.append(item)
        size += length
    if lot:
        yield lot


@dataclass
class Amount:
    vertices: int = 0
    attributes: int = 0
    truths: int = 0
    edges: int = 0

    def __bool__(self) -> bool:
        return any(vars(self).values())

    def __str__(self) -> str:
        nouns = [("vertex", "vertices"), ("attribute", "attributes")]
        nouns += [("value of ground truth", "values of ground truth"), ("edge", "edges")]
        counts = zip(vars(self).values(), nouns, strict=True)
        told = [f"{count:,} {noun[count != 1]}" for count, noun in counts if count]
        return " and ".join(filter(None, [", ".join(told[:-1]), *told[-1:]])) or "nothing"

    def add(self, thing: Thing, parts: list[str]) -> None:
        if len(thing) == VERTEX:
            self.vertices += ITSELF in parts
            self.attributes += len(parts) - (ITSELF in parts)
        elif len(thing) == TRUTH:
            self.truths += len(parts)
        else:
            self.edges += len(parts)


class Pruning:
    """Call `survey` before the files are loaded, and `carry_out` after that."""

    def __init__(self, manifests: Mapping[File, Manifest], ask: Ask, most: int) -> None:
        """`most` is the number of things in a request."""
        self._manifests, self._ask, self._most = manifests, ask, most
        self._lacks = defaultdict[Thing, list[Lack]](list)
        self._kept, self._lost = Counter[File](), Counter[File]()  # the parts that each has given
        self.unknown: list[File] = []  # those of which there is no record
        self.amount, self.spared = Amount(), 0
        self.removals: list[tuple[Thing, list[str]]] = []

    @property
    def gutted(self) -> list[File]:
        """The files that would lose most of what they gave."""
        return [file for file, count in self._lost.items() if count > self._kept[file]]

    async def survey(self) -> None:
        for file, manifest in self._manifests.items():
            await self._compare(file, manifest)
        manifests, verdicts = self._manifests.values(), await self._verdicts(is_trial=True)
        ends = Counter[str]()  # how many fewer there will be at each vertex
        for thing, verdict in verdicts.items():
            if len(thing) == EDGE and verdict.removed:
                ends.update(thing[::2])
        linked = {
            end for g in manifests for each in g.things if len(each) == EDGE for end in each[::2]
        }
        for thing, verdict in verdicts.items():
            parts = verdict.removed
            if verdict.edges is not None:
                parts = [part for part in parts if part != ITSELF]
                is_alone = verdict.edges == ends[thing[0]] and thing[0] not in linked
                parts += [ITSELF] * is_alone
                self.spared += not is_alone
            # The daemon does not know yet what has gone from one of these files to another.
            going = [p for p in parts if not any(p in g.things.get(thing, ()) for g in manifests)]
            self.spared += verdict.spared + len(parts) - len(going)
            is_moved = len(thing) == EDGE and any(
                thing[:2] in manifest.moved for manifest in manifests
            )
            if going and not is_moved:
                self.amount.add(thing, going)
                self.removals.append((thing, going))
                for file, lacking in self._lacks[thing]:
                    self._lost[file] += len({*going}.intersection(lacking))

    async def carry_out(self) -> Amount:
        removed = Amount()
        for thing, verdict in (await self._verdicts(is_trial=False)).items():
            removed.add(thing, verdict.removed)
        return removed

    async def _compare(self, file: File, manifest: Manifest) -> None:
        after, is_known = b"", False
        while after is not None:
            [page] = [msgspec.convert(got, Page) async for _, got in self._ask([List(file, after)])]
            after, is_known = page.next, is_known or bool(page.things)
            for thing, parts in page.things:
                given = manifest.things.get(thing, ())
                if lacking := [part for part in parts if part not in given]:
                    self._lacks[thing].append((file, lacking))
                self._kept[file] += len(parts) - len(lacking)
        self.unknown += [file] * (not is_known)

    async def _verdicts(self, *, is_trial: bool) -> dict[Thing, Verdict]:
        """The vertices come last, since one that has edges stays."""
        found = {}
        for kind in EDGE, TRUTH, VERTEX:
            things = (each for each in self._lacks.items() if len(each[0]) == kind)
            requests = (Prune(lot, is_trial) for lot in in_lots(things, self._most))
            async for request, answer in self._ask(requests):
                verdicts = msgspec.convert(answer, list[Verdict])
                found.update(zip((thing for thing, _ in request.things), verdicts, strict=True))
        return found
