"""The numbers that loggers and sensors write when they have no reading."""

import numpy as np

from ....kernels.jit import Array

# These count even where the history has none, if no reading comes anywhere near them.
_USUAL = (-9999, -999.9, -999, -7999, -6999)
# Nines, Campbell's marks for out of range, a DS18B20 without its probe, and the ends of registers.
# 0, 85 and 255 are not among them, since those are just as often true.
_KNOWN = (
    *_USUAL, -999999, -99999, -9999.9, -9999.99, -999.99, -99.99, -99.9, -99,
    999.9, 999.99, 9999, 9999.9, 9999.99, 99999, 999999, 6999, 7999, -127,
    -32768, -32767, 32767, 65535, -3276.8, -3276.7, 3276.7, 6553.5, -327.68, 327.67, 655.35,
    -2147483648, 2147483647, 4294967295,
)  # fmt: skip


def sentinels_of(values: Array) -> list[float]:
    """A code is a sentinel only if it stands alone. A meter that counts past 9999 has none."""
    is_code = np.isin(values, _KNOWN)
    seen, others = set(np.unique(values[is_code]).tolist()), values[~is_code]
    found = []
    for code in _KNOWN:
        if code in seen or code in _USUAL:
            near = np.count_nonzero(abs(others - code) < abs(code) * (0.5 if code in seen else 0.9))
            # A few may be readings that the logger has averaged with the code.
            if near <= min(np.count_nonzero(values == code) // 20, len(others) // 1000):
                found.append(code)
    return sorted(found)
