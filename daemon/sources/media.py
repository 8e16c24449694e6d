"""Tells from a sensor's name what it measures, so that only a room's air votes on a room."""

import re
from typing import Literal

from .devices import snake

Medium = Literal["air", "outdoors", "board", "other"]

_BOARD = re.compile(
    r"cpu|gpu|mcu|soc|chip|core|die|board|pcb|internal|device|processor|heatsink|battery|disk|ssd"
    r"|esp[0-9]*|rp2040|rtc"
)
_OTHER = re.compile(
    r"freezer|fridge|refrigerator|cooler|chiller|oven|grill|bbq|smoker|meat|stove|kiln|sauna|flue"
    r"|water|pool|spa|tub|tank|aquarium|pond|boiler|heater|radiator|pipe|coolant|oil|dhw|solar"
    r"|soil|compost|motor|bearing|inverter|compressor|evaporator|condenser|nozzle|hotend"
    r"|tyre|tire|tpms"
)
# These tell only in the name of a reading. A whole device may be called a probe, or after a floor.
_OTHER_READING = re.compile(
    r"probe|external|ext|floor|surface|object|coil|duct|flow|return|supply|exhaust|inlet|outlet"
    r"|dew|dewpoint|index|humidex|chill|windchill|feels|apparent|bulb|absolute|differential|vapou?r"
    r"|target|setpoint|set|offset|calibration|delta|difference|threshold|forecast"
    r"|min|max|minimum|maximum"
)
_OUTDOORS = re.compile(r"outdoors?|outside|exterior|garden|yard|balcony|terrace|patio|weather")
# A boiler room is a room, and the first floor is no floor probe.
_PLACE = re.compile(r"[a-z]+_room|(?:ground|first|second|third|top|upper|lower|[0-9]+[a-z]*)_floor")


def _words(name: str, *without: str) -> list[str]:
    text = snake(name)
    for other in filter(None, without):
        text = re.sub(f"(?<![^_]){snake(other).strip('_')}(?![^_])", "", text)
    return _PLACE.sub("", text[:300]).split("_")


def _has(pattern: re.Pattern[str], words: list[str]) -> bool:
    return any(
        pattern.fullmatch(word) or pattern.fullmatch(word.rstrip("0123456789")) for word in words
    )


def medium_of(reading: str, device: str = "", area: str = "") -> Medium:
    """The name of a reading may repeat those of its device and its area."""
    own, of_device = _words(reading, device, area), _words(device, area)
    if _has(_BOARD, own):
        return "board"
    if _has(_OTHER, own + of_device) or _has(_OTHER_READING, own):
        return "other"
    is_outdoors = _has(_OUTDOORS, own + of_device) and not _has(_OUTDOORS, _words(area))
    return "outdoors" if is_outdoors else "air"
