"""Tells which spellings mean one unit. A unit that is not listed is known by its own spelling."""

import re
import unicodedata

# Each line has the spellings of one unit. A plural's s need not be given.
_SPELLINGS = """
% percent pct prozent|°c c degc deg celsius °|°f f degf fahrenheit|v volt|vac|vdc|kv kilovolt
a amp ampere|ma|w watt|kw kilowatt|wh|kwh|va|kva|hp horsepower|hz hertz|rpm 1/min min-1 u/min tr/min
mm millimetre millimeter|cm centimetre centimeter|m metre meter mtr|km kilometre kilometer
in inch inche " ″|ft foot feet|m2 sqm qm|ft2 sqft|m3 cbm|l litre liter ltr|ml|gal gallon
oz ounce|floz|g gram|kg kilo kilogram|t tonne ton|lb pound|pa|kpa|mbar|bar|barg|psi|psig
m3/h m3/hr cmh|l/s lps|l/min lpm|s sec second|min minute|h hr hour std stunden|d day tage
wk week wochen|mo mth month monate|y yr year jahre|pc piece ea each stk stück|$ usd|€ eur euro|£ gbp
"""
_UNITS = {
    name: names.split()[0] for names in re.split(r"[|\n]", _SPELLINGS) for name in names.split()
}
# Those that differ by a power of ten: the plain unit, and the power.
_POWERS = {
    "kw": ("w", 3), "kv": ("v", 3), "kwh": ("wh", 3), "kva": ("va", 3), "ma": ("a", -3),
    "mm": ("m", -3), "cm": ("m", -2), "km": ("m", 3), "kg": ("g", 3), "ml": ("l", -3),
    "kpa": ("pa", 3), "mbar": ("pa", 2), "bar": ("pa", 5),
}  # fmt: skip


def unit_of(text: str) -> str:
    """Return one name for all spellings of a unit."""
    text = unicodedata.normalize("NFKC", text).casefold().replace(".", "")
    words = re.sub(r"(?<=°) |(?<=deg) |(?<=fl) |(?<=sq) |[()\[\]^]", "", text).split()
    word = " ".join(words)
    return _UNITS.get(word) or _UNITS.get(word.removesuffix("s") if len(word) > 2 else "") or word


def is_known(unit: str) -> bool:
    return unit in _UNITS


def unit_in(name: str) -> str:
    """Return the unit with which an attribute's name ends, as `power_kw` does, or else ''."""
    words = re.findall(r"[^\s_()\[\],]+", name)
    ends = ["/".join(words[-2:]), *words[-1:], re.sub(r"(?<=\d)(?=h$)", "/", name.split("_")[-1])]
    return next((unit for unit in map(unit_of, ends) if is_known(unit)), "")


def _is_plainer(unit: str, own: str) -> bool:
    """Tell whether a unit only leaves unsaid what the attribute's own says, as bar does of barg."""
    return own in {"bar": ("barg",), "psi": ("psig",), "v": ("vac", "vdc")}.get(unit, ())


def power_between(unit: str, other: str) -> int | None:
    """Return the power of ten by which a number in one unit is multiplied to give the other."""
    if _is_plainer(unit, other):
        return 0
    (base, power), (others, less) = (_POWERS.get(each, (each, 0)) for each in (unit, other))
    return power - less if base == others else None
