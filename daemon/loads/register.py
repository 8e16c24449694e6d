"""The store's record of what each file gave, and the answers to the requests of `load`.

A *claim* says which versions of a thing's parts a file gave. A part is removed only while the graph
holds such a version, and no other file claims the part. Its key is the thing's, then the file's.
"""

import hashlib
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import msgspec

from ...storage.disk.records import encode, short_key
from ...storage.disk.store import Outgoing, Store
from ..intake import RECEIPTS, Delivery, rejection
from .holdings import Holdings
from .requests import (
    EDGE,
    ITSELF,
    LOAD_LEVELS,
    MOST_BYTES,
    MOST_THINGS,
    TRUTH,
    VERTEX,
    File,
    Give,
    Lack,
    List,
    Page,
    Prune,
    Request,
    Thing,
    Verdict,
    Version,
    needs_trust,
)

Parts = dict[str, list[Version]]

_FILE_BYTES, _SCANNED_AT_ONCE = 8, 10_000

_decode_claim = msgspec.msgpack.Decoder(tuple[Thing, Parts]).decode
_decode_request = msgspec.json.Decoder(Request).decode


class Served(NamedTuple):
    """All of it belongs in one commit."""

    deliveries: Sequence[Delivery]  # the removals, and then those that were no requests
    answers: Sequence[Outgoing] = ()
    claims: Sequence[tuple[bytes, bytes | None]] = ()


def serve_requests(store: Store, deliveries: Sequence[Delivery]) -> Served:
    """A removal is judged by the graph as it is now, so it goes before the other updates."""
    if not (requests := [each for each in deliveries if LOAD_LEVELS in each.topic]):
        return Served(deliveries)
    register, removals, answers, taken = _Register(store), [], [], set[int]()
    for each in (each for each in requests if not (each.fingerprint or each.oversize)):
        taken.add(id(each))
        if each.is_retained:
            continue
        try:
            request = _decode_request(each.payload)
        except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
            answers.append(rejection(each, f"it is no request of `load`: {str(error)[:200]}"))
            continue
        if needs_trust(request) and not each.may_be_trusted:
            answers.append(rejection(each, "ground truth is only taken on the `truth/#` topics"))
            continue
        answer, updates = register.serve(request)
        removals += [each._replace(payload=msgspec.json.encode(updates))] if updates else []
        receipt = {"topic": each.topic[:1000], "answer": answer}
        answers.append(Outgoing(RECEIPTS, msgspec.json.encode(receipt)))
    others = [each for each in deliveries if id(each) not in taken]
    return Served([*removals, *others], answers, register.changes())


class _Register:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._claims: dict[Thing, dict[bytes, Parts]] = {}  # those that were read, by file
        self._saved: dict[bytes, bytes] = {}

    def serve(self, request: Request) -> tuple[Any, list[dict[str, Any]]]:
        """Return the answer, and the updates that go with it."""
        if isinstance(request, List):
            return self._page(request), []
        things = [thing for thing, _ in request.things]
        self._read(things)
        holdings = Holdings(self._store.graph, things)
        if isinstance(request, Give):
            return self._give(request, holdings), []
        return self._prune(request, holdings)

    def changes(self) -> list[tuple[bytes, bytes | None]]:
        found = (
            (_key_of(thing) + file, encode((thing, parts)) if parts else None)
            for thing, claims in self._claims.items()
            for file, parts in claims.items()
        )
        return [(key, claim) for key, claim in found if claim != self._saved.get(key)]

    def _read(self, things: Iterable[Thing]) -> None:
        unread = {_key_of(thing): thing for thing in things if thing not in self._claims}
        self._claims |= {thing: {} for thing in unread.values()}
        for key, claim in self._store.claims_under(unread):
            thing, parts = _decode_claim(claim)
            self._saved[key], self._claims[thing][key[-_FILE_BYTES:]] = claim, parts

    def _page(self, request: List) -> Page:
        found, file = (
            self._store.claims_after(request.after, _SCANNED_AT_ONCE),
            _id_of(request.file),
        )
        things, size = [], 0
        for key, claim in found:
            if key.endswith(file):
                thing, parts = _decode_claim(claim)
                things.append((thing, [*parts]))
                size += len(claim)
            if size >= MOST_BYTES or len(things) == MOST_THINGS:
                return Page(things, key)
        return Page(things, found[-1][0] if len(found) == _SCANNED_AT_ONCE else None)

    def _give(self, request: Give, holdings: Holdings) -> bool:
        """The updates come later, if at all, so a version is kept while the graph holds it."""
        file, has_two = _id_of(request.file), False
        for thing, given in request.things:
            parts, held = self._claims[thing].setdefault(file, {}), holdings.with_gone(thing)
            for part, (value, ts) in given.items():
                now = held.get(part)
                new = value, now[1] if ts is None and now else ts  # such a write keeps the time
                is_former = (
                    now and _is_among(now, parts.get(part, ())) and not _is_among(now, [new])
                )
                parts[part] = [new, now] if now and is_former else [new]
                has_two |= bool(is_former)
        return has_two

    def _prune(self, request: Prune, holdings: Holdings) -> tuple[list[Verdict], list[Any]]:
        verdicts, updates = [], []
        for thing, lacks in request.things:
            claims = self._claims[thing]
            if request.is_trial:
                claims = {file: {k: [*v] for k, v in own.items()} for file, own in claims.items()}
            verdicts.append(verdict := _withdraw(thing, lacks, claims, holdings))
            if verdict.removed and not request.is_trial:
                updates += _removals(thing, verdict.removed, holdings)
        return verdicts, updates


def _withdraw(
    thing: Thing, lacks: list[Lack], claims: dict[bytes, Parts], holdings: Holdings
) -> Verdict:
    """Take parts out of `claims`, and say which of them must leave the graph."""
    held, withdrawn, verdict = holdings.of(thing), Parts(), Verdict([], 0)
    owners = [(own, parts) for file, parts in lacks if (own := claims.get(_id_of(file)))]
    existence = [(own, own[ITSELF]) for own, parts in owners if ITSELF in parts and ITSELF in own]
    for own, parts in owners:
        for part in parts:
            withdrawn.setdefault(part, []).extend(own.pop(part, ()))
    for part, versions in withdrawn.items():
        if not (versions and part in held):
            continue
        heirs = [own[part] for own in claims.values() if part in own]
        is_theirs = _is_among(held[part], versions)
        for heir in heirs if is_theirs else ():  # so that the last file to lack it removes it
            heir += [] if _is_among(held[part], heir) else [held[part]]
        if is_theirs and not heirs:
            verdict.removed.append(part)
        else:
            verdict.spared += 1
    if len(thing) == VERTEX and ITSELF in verdict.removed:
        is_bare = held.keys() <= {*verdict.removed}
        verdict.edges = holdings.degree(thing[0]) if is_bare else None
        if verdict.edges != 0:  # it stays for the sake of others, and a later load may remove it
            verdict.removed.remove(ITSELF)
            verdict.spared += not is_bare
            for own, versions in existence:
                own[ITSELF] = versions
    return verdict


def _removals(thing: Thing, parts: list[str], holdings: Holdings) -> list[dict[str, Any]]:
    """They have no `ts`. So they apply whatever the time of the data is, and leave that time as it
    is: late messages stay ignored, and a later file can bring the same row back."""
    if len(thing) == EDGE:
        return [{"op": "delete_edge", "src": thing[0], "label": thing[1], "dst": thing[2]}]
    delete = {"op": "delete_vertex", "id": thing[0]}
    if ITSELF in parts:
        return [delete]
    update = {"op": "vertex", "id": thing[0], "attrs": dict.fromkeys(parts)}
    if len(thing) != TRUTH:
        return [update]
    # This update would bring back a vertex that was deleted and has kept its ground truth.
    is_gone = not (holdings.of(thing[:1]) or holdings.degree(thing[0]))
    return [update | {"trusted": True}, *[delete] * is_gone]


def _is_among(held: Version, versions: Iterable[Version]) -> bool:
    """A later time shows that someone else has written it, even if to the same value."""
    value, ts = held
    return any(
        value == given and (ts is None or (latest is not None and ts <= latest))
        for given, latest in versions
    )


def _key_of(thing: Thing) -> bytes:
    return short_key(encode(thing))


def _id_of(file: File) -> bytes:
    return hashlib.blake2s(encode(file), digest_size=_FILE_BYTES).digest()
