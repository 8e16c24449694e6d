"""From the unit that a device names to the unit of a common name."""

from ...storage.memory.values import Value
from .payloads import as_value

# By spelling: the unit of the common name, what is first added, and the factor.
_UNITS: dict[str, tuple[str, float, float]] = {
    **dict.fromkeys(("c", "celsius"), ("°C", 0, 1)),
    **dict.fromkeys(("f", "fahrenheit"), ("°C", -32, 5 / 9)),
    "k": ("°C", -273.15, 1),
    **dict.fromkeys(("hpa", "mbar"), ("hPa", 0, 1)),
    "pa": ("hPa", 0, 0.01),
    **dict.fromkeys(("kpa", "cbar"), ("hPa", 0, 10)),
    "bar": ("hPa", 0, 1000),
    "psi": ("hPa", 0, 68.9475729),
    "mmhg": ("hPa", 0, 1.33322387),
    "inhg": ("hPa", 0, 33.8638867),
    **dict.fromkeys(("%", "%rh"), ("%", 0, 1)),
    "ppm": ("ppm", 0, 1),
    "ppb": ("ppm", 0, 0.001),
    **dict.fromkeys(("lx", "lux"), ("lx", 0, 1)),
    "dbm": ("dBm", 0, 1),
}
_SIGNS = str.maketrans({"°": "", "º": "", " ": "", "℃": "c", "℉": "f"})


def _spelling(unit: str) -> str:
    return unit.translate(_SIGNS).lower().removeprefix("deg")


def common_unit(unit: str) -> str | None:
    """Return the unit that `converted` gives for this one, or None if it is not known."""
    return _UNITS.get(_spelling(unit), (None,))[0]


def converted(value: Value | None, unit: str) -> Value | None:
    """The unit must be known. What is no number stays as it is, for a rule to find."""
    _, offset, factor = _UNITS[_spelling(unit)]
    if not isinstance(value, int | float) or isinstance(value, bool) or (offset, factor) == (0, 1):
        return value
    return as_value(round(float((value + offset) * factor), 2))
