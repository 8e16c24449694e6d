"""The common names of readings, which the rule packs use, and of what is said about them."""

from decimal import Decimal

QUANTITIES = frozenset(["temperature", "humidity", "pressure", "co2", "illuminance"])
CLOCK_ERROR = "clock_error"
ERROR, RETAINED = "_error", "_retained"  # each follows the name of a reading
RENAMED = "device_", "probe_"  # each comes before the name of a reading that is not of the air

# A name in another unit: its common name, what is first added, and the factor.
OTHER_UNITS = {
    "temperature_f": ("temperature", -32, Decimal(5) / 9),
    "pressure_mmhg": ("pressure", 0, Decimal("1.33322387")),
    "pressure_inhg": ("pressure", 0, Decimal("33.8638867")),
}
