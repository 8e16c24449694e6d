"""A request goes to `in/$load/…`, or to `truth/$load/…` if it concerns ground truth. Its answer is
a receipt with the field `answer`. Each can be repeated with no harm."""

import zlib
from typing import Annotated

import msgspec
from msgspec import Meta

from ...storage.memory.values import Value

LOAD_LEVELS = "/$load/"
MOST_THINGS, MOST_BYTES = 1000, 1 << 16  # in a request or an answer, unless one thing has more
ITSELF = "id"  # no attribute has this name, so it stands for the vertex or the edge itself

Name = Annotated[str, Meta(min_length=1)]
# A thing is a vertex (id), its ground truth (id, "truth"), or an edge (src, label, dst).
Thing = Annotated[tuple[Name, ...], Meta(min_length=1, max_length=3)]
VERTEX, TRUTH, EDGE = 1, 2, 3  # their lengths
File = tuple[Name, bool]  # its name, and whether it was loaded with --truth
Version = tuple[int, int | None]  # a value's fingerprint, and the latest `ts` in ns
Lack = tuple[File, list[str]]  # the parts of a thing that a file no longer gives


class Give(msgspec.Struct, tag="give", forbid_unknown_fields=True):
    """Add to a file's record. The answer tells whether it now has two versions of some part."""

    file: File
    things: Annotated[list[tuple[Thing, dict[str, Version]]], Meta(max_length=MOST_THINGS)]


class List(msgspec.Struct, tag="list", forbid_unknown_fields=True):
    """The answer is a Page of a file's record."""

    file: File
    after: bytes = b""


class Prune(msgspec.Struct, tag="prune", forbid_unknown_fields=True):
    """The answer has a Verdict for each thing."""

    things: Annotated[list[tuple[Thing, list[Lack]]], Meta(max_length=MOST_THINGS)]
    is_trial: bool


Request = Give | List | Prune


class Page(msgspec.Struct, array_like=True):
    things: list[tuple[Thing, list[str]]]
    next: bytes | None


class Verdict(msgspec.Struct, array_like=True):
    removed: list[str]  # a vertex itself is among them only if it has no edges
    spared: int  # parts that another file gives, or that have been written since
    edges: int | None = None  # of a vertex that nothing else would keep


def fingerprint(value: Value) -> int:
    """That of a vertex itself is that of its labels, and that of an edge is that of no text."""
    return zlib.crc32(msgspec.msgpack.encode(value))


def needs_trust(request: Request) -> bool:
    if isinstance(request, List):
        return request.file[1]
    if isinstance(request, Give):
        files = [request.file]
    else:
        files = [file for _, lacks in request.things for file, _ in lacks]
    is_truth = any(len(thing) == TRUTH for thing, _ in request.things)
    return is_truth or any(file[1] for file in files)
