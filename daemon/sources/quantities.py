"""Gives readings in other units their common names and units too."""

from decimal import Decimal

from ...storage.messages.quantities import OTHER_UNITS
from .payloads import Fields, as_value


def add_common_units(attrs: Fields) -> None:
    """Give a reading in another unit its common name too. What is no number is copied."""
    for name, (common, offset, factor) in OTHER_UNITS.items():
        if name in attrs and attrs.get(common) is None:
            value = attrs[name]
            if isinstance(value, int | float) and not isinstance(value, bool):
                value = as_value(round(float((Decimal(str(value)) + offset) * factor), 2))
            attrs[common] = value
