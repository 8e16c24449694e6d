"""Python values, and their form in the kernels: a kind and 64 bits."""

import secrets
import struct
import threading
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from ...kernels.ingest.interning import COUNT, Pool, intern_all, rehash_texts
from ...kernels.ingest.names import SEPARATOR, join_texts
from ...kernels.intrinsics import PADDING
from ...kernels.jit import Array
from ...kernels.values import BOOLEAN, FLOAT, INTEGER, MISSING, TEXT
from .arrays import grown

Value = str | int | float | bool

SMALLEST_INTEGER, LARGEST_INTEGER = -(2**63), 2**63 - 1
LABEL_SEPARATOR = "\x1f"  # a vertex's several labels are kept as one text

_FLOAT, _BITS = struct.Struct("d"), struct.Struct("q")
_ADDING = (
    threading.Lock()
)  # a rule's `upper` or `replace` makes texts on any of the engine's threads
_USUAL_BYTES, _SEPARATOR = 40, bytes([SEPARATOR])
_FIRST_STATE = np.array([1, secrets.randbits(63), secrets.randbits(63)])


class TextList(NamedTuple):
    """Texts numbered from 1, laid out as in a pool."""

    utf8: Array
    starts: Array

    @classmethod
    def of_pool(cls, pool: Pool) -> Self:
        starts = pool.starts[: pool.state[COUNT] + 1]
        return cls(pool.utf8[: starts[-1] + PADDING], starts)

    @classmethod
    def of_lengths(cls, utf8: bytes, lengths: Sequence[int] | Array) -> Self:
        starts = np.zeros(len(lengths) + 2, np.int64)
        np.cumsum(lengths, out=starts[2:])
        return cls(np.frombuffer(bytearray(utf8 + bytes(PADDING)), np.uint8), starts)

    @classmethod
    def of(cls, texts: Sequence[str]) -> Self:
        encoded = [text.encode() for text in texts]
        return cls.of_lengths(b"".join(encoded), [*map(len, encoded)])


def empty_pool(size: int, texts: int, slots: int) -> Pool:
    """Return a pool with room for `texts` of `size` bytes in all, and at least `slots` slots."""
    starts = np.empty(texts + 2, np.int64)
    starts[0] = starts[1] = 0
    table = np.zeros(4 << (slots // 4).bit_length(), np.int64)
    return Pool(np.empty(size + PADDING, np.uint8), starts, table, _FIRST_STATE.copy())


def joined_by(join: Callable[..., int], *arguments: Any) -> list[str]:
    """Return the texts that a kernel of ingest/names.py writes. The last argument chooses them."""
    size = _USUAL_BYTES * len(arguments[-1])
    while True:
        out = np.empty(size + PADDING, np.uint8)
        size = join(*arguments, out)
        if size + PADDING <= len(out):
            return list(map(bytes.decode, out[:size].tobytes().split(_SEPARATOR)[:-1]))


class _ByNumber:
    def __init__(self, pool: Pool) -> None:
        self.read_from(pool)

    def read_from(self, pool: Pool) -> None:
        # A memoryview gives single items several times as fast as an array does.
        self._utf8, self._starts, self._state = pool.utf8.data, pool.starts.data, pool.state.data

    def __len__(self) -> int:
        return self._state[COUNT]

    def __getitem__(self, number: int) -> str:
        if not 0 <= number < self._state[COUNT]:
            raise IndexError(number)
        return self._utf8[self._starts[number] : self._starts[number + 1]].tobytes().decode()


class Texts:
    """Numbers ids, labels, names and text values from 1 up, as they are first looked up."""

    def __init__(self) -> None:
        self.pool = empty_pool(0, 0, 0)
        self.by_number = _ByNumber(self.pool)

    def __getitem__(self, text: str) -> int:
        return int(self.numbers_of(TextList.of([text]))[1])

    def find(self, text: str) -> int:
        """Return a text's number, or 0 if it has none. This looks through all of them."""
        wanted, starts = text.encode(errors="surrogatepass"), self.pool.starts
        numbers = np.flatnonzero(np.diff(starts[: len(self.by_number) + 1]) == len(wanted))
        for place in reversed(range(len(wanted))):
            if not len(
                numbers := numbers[self.pool.utf8[starts[numbers] + place] == wanted[place]]
            ):
                break
        return int(numbers[-1]) if len(numbers) else 0

    def numbers_of(self, texts: TextList, chosen: Array | None = None) -> Array:
        """Return an array that maps the list's own numbers to these, and 0 to 0. Given some of its
        numbers as int32, it maps all others to 0 and does not keep their texts."""
        numbers = np.zeros(len(texts.starts) - 1, np.int32)
        chosen = np.arange(1, len(numbers), dtype=np.int32) if chosen is None else chosen
        with _ADDING:
            self._make_room(len(texts.utf8), len(numbers))
            intern_all(self.pool, texts.utf8, texts.starts, chosen, numbers)
        return numbers

    def of_numbers(self, numbers: Array) -> list[str]:
        """Return the texts of a contiguous int32 array."""
        return joined_by(join_texts, self.pool, numbers)

    def listed(self, chosen: Array) -> tuple[TextList, Array]:
        """Return some texts, and an array that maps their numbers to the list's, and 0 to 0."""
        utf8, starts = self.pool.utf8, self.pool.starts
        copy = empty_pool((starts[chosen + 1] - starts[chosen]).sum(), len(chosen), 0)
        # The rest is left unset, so that this costs no more among many texts.
        numbers = np.empty(len(self.by_number), np.int32)
        numbers[0] = 0
        intern_all(copy, utf8, starts, chosen, numbers)
        return TextList.of_pool(copy), numbers

    def _make_room(self, more_bytes: int, more_texts: int) -> None:
        utf8, starts, slots, state = self.pool
        taken = len(self.by_number)
        size, count = starts[taken] + more_bytes + PADDING, taken + more_texts
        if size <= len(utf8) and count <= len(starts) and 4 * count <= 3 * len(slots):
            return
        if 4 * count > 3 * len(slots):
            slots = np.zeros(1 << (4 * count // 3).bit_length(), np.int64)
            rehash_texts(self.pool.slots, slots)
        self.pool = Pool(grown(utf8, size), grown(starts, count), slots, state)
        self.by_number.read_from(self.pool)

    def pack(self, value: Value | None) -> tuple[int, int]:
        if type(value) is float:
            # x - x is not 0 for NaN and the infinities, which mean "no value".
            return (FLOAT, _BITS.unpack(_FLOAT.pack(value))[0]) if value - value == 0 else (0, 0)
        if type(value) is str:
            return TEXT, self[value]
        if value is None:
            return MISSING, 0
        return BOOLEAN if type(value) is bool else INTEGER, int(value)

    def unpack(self, kind: int, bits: int) -> Value | None:
        if kind == FLOAT:
            return _FLOAT.unpack(_BITS.pack(bits))[0]
        if kind == TEXT:
            return self.by_number[bits]
        if kind == BOOLEAN:
            return bool(bits)
        return None if kind == MISSING else bits


def same_value(left: Value | None, right: Value | None) -> bool:
    """Compare as rules do: 1 is 1.0, but not true."""
    return left == right and isinstance(left, bool) == isinstance(right, bool)
