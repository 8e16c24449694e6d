"""Python values, and their form in the kernels: a kind and 64 bits."""

import struct

from ..kernels.values import BOOLEAN, FLOAT, INTEGER, MISSING, TEXT

Value = str | int | float | bool

SMALLEST_INTEGER, LARGEST_INTEGER = -(2**63), 2**63 - 1

_FLOAT, _BITS = struct.Struct("d"), struct.Struct("q")


class Texts(dict[str, int]):
    """Numbers ids, labels, names and text values from 1 up, as they are first looked up."""

    def __init__(self) -> None:
        self.by_number = [""]

    def __missing__(self, text: str) -> int:
        number = self[text] = len(self.by_number)
        self.by_number.append(text)
        return number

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
