"""The units that are known as such: after a number in a cell, and in a row under the header."""

import re

# These may follow a number with no space. A single letter may not, since 5A is often a room.
_CLOSE = """
% %RH %rH ‰ ° °C °F ºC ºF ℃ ℉ degC degF Pa hPa kPa MPa mbar bar psi inHg mmHg ppm ppb lx lux
mV kV mA kW MW Wh kWh MWh VA kVA kvar Hz rpm dB dBm dBA m/s km/h mph mm/h W/m2 W/m² µg/m³ μg/m³
ug/m3 mg/m³ mg/m3 mg/L mg/l µS/cm μS/cm uS/cm mS/cm NTU FNU m³ m3 m³/h m3/h m³/s m3/s L/min l/min
L/s l/s L/h l/h
"""
_APART = "V A W K C F m cm mm km ft kg g L l s ms kn"
UNITS = (*_CLOSE.split(), *_APART.split(), "° C", "° F", "deg C", "deg F", "% RH")

_SPACE = "[ \u00a0\u202f]"
_NUMBER = "[-+\u2212]?[0-9][0-9.,]*"
WITH_UNIT = f"^{_NUMBER}(?:{_SPACE}?(?:{'|'.join(_CLOSE.split())})|{_SPACE}(?:{'|'.join(UNITS)}))$"
NUMBER_AND_UNIT = f"^(?P<number>{_NUMBER}){_SPACE}?(?P<unit>.*)$"

_SPELLED = (
    r"deg(rees?)?[ ._]?([cfkt]|celsius|fahrenheit|north|east|true)?|celsius|fahrenheit|kelvin"
    r"|percent|pct|(milli|kilo)?(volts?|amps?|watts?|met(er|re)s?|bars?)|mb|in(ch(es)?)?|feet|knots"
    r"|kts?|sec(onds?)?|min|mn|h|hr|dy|mo|#?yr|ph|psu|cfs|gpm|unitless|counts?|°.{0,3}|[\[(].{1,20}[\])]"
    r"|[a-zµμ]{1,6}[²³23]?(/[a-z]{1,6}\^?[²³23]?){1,2}|[a-zµμ]{1,4}([ .][a-z]{1,3}\^?-[123])+"
)
_UNIT = re.compile(f"{'|'.join(UNITS)}|{_SPELLED}", re.IGNORECASE)


def is_unit(text: str) -> bool:
    return bool(_UNIT.fullmatch(text)) and text.lower() != "n/a"
