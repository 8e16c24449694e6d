"""The common names of readings, which the rule packs use, and of what is said about them."""

from decimal import Decimal

from .payloads import Fields, as_value

QUANTITIES = frozenset(["temperature", "humidity", "pressure", "co2", "illuminance"])
CLOCK_ERROR = "clock_error"
ERROR, RETAINED = "_error", "_retained"  # each follows the name of a reading

# A name in another unit: its common name, what is first added, and the factor.
OTHER_UNITS = {
    "temperature_f": ("temperature", -32, Decimal(5) / 9),
    "pressure_mmhg": ("pressure", 0, Decimal("1.33322387")),
    "pressure_inhg": ("pressure", 0, Decimal("33.8638867")),
}


def add_common_units(attrs: Fields) -> None:
    """Give a reading in another unit its common name too. What is no number is copied."""
    for name, (common, offset, factor) in OTHER_UNITS.items():
        if name in attrs and attrs.get(common) is None:
            value = attrs[name]
            if isinstance(value, int | float) and not isinstance(value, bool):
                value = as_value(round(float((Decimal(str(value)) + offset) * factor), 2))
            attrs[common] = value
