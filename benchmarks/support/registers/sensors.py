"""The device list of a fleet of field sensors in several countries, in no order."""

from collections import Counter
from datetime import date, timedelta
from random import Random
from typing import NamedTuple

from . import errors as e
from .drawing import day, pick, skewed, sometimes, table
from .making import Row, Style

# The country, its time zone and radio band, and a place in it.
_REGIONS = table("""
    ES | Europe/Madrid | EU868 | 40.4 | -3.7
    US | America/Chicago | US915 | 41.6 | -93.6
    NO | Europe/Oslo | EU868 | 60.8 | 10.7
    AU | Australia/Sydney | AU915 | -34.3 | 146.0
    NA | Africa/Windhoek | EU868 | -22.6 | 17.1
    US | America/Denver | US915 | 40.4 | -104.7
    AT | Europe/Vienna | EU868 | 48.2 | 15.6
    ES | Atlantic/Canary | EU868 | 28.3 | -16.5
    NZ | Pacific/Auckland | AS923 | -43.6 | 172.0
""")
_PLACES = "North Field", "River Intake", "Orchard", "Pump House", "Greenhouse", "Reservoir", "Weir"
# The model, its vendor, what it measures, the unit and range, and its power.
_MODELS = table("""
    EM500-SMTC | Milesight | soil_moisture | % | 0 | 100 | battery
    LHT65N | Dragino | air_temperature | °C | -40 | 80 | battery
    DL-PR26 | Decentlab | water_level | m | 0 | 10 | battery
    ERS CO2 | Elsys | co2 | ppm | 0 | 10000 | battery
    EM500-PP | Milesight | pipe_pressure | kPa | 0 | 1600 | battery
    SE01-LB | Dragino | soil_moisture | % | 0 | 100 | battery
    S2120 | Seeed Studio | wind_speed | m/s | 0 | 50 | solar
    EM500-UDL | Milesight | water_level | mm | 300 | 5000 | battery
    DL-PM | Decentlab | pm10 | µg/m³ | 0 | 1000 | mains
    EM500-PT100 | Milesight | water_temperature | °C | -50 | 200 | battery
    DL-CTD10 | Decentlab | conductivity | µS/cm | 0 | 120000 | solar
    SE01-LS | Dragino | soil_moisture | % | 0 | 100 | solar
    LHT65 | Dragino | air_temperature | °C | -40 | 80 | battery
    DL-PR36 | Decentlab | pipe_pressure | MPa | 0 | 2.5 | battery
    WQS-LB | Dragino | conductivity | mS/cm | 0 | 20 | battery
    R718PA4 | Netvox | h2s | ppm | 0 | 100 | mains
    DL-PM1 | Decentlab | pm1 | µg/m³ | 0 | 1000 | mains
    R718PA1 | Netvox | co | ppm | 0 | 1000 | mains
    DL-PHEHT | Decentlab | ph | pH | 0 | 14 | battery
""")
_PREFIXES = {
    "Milesight": "24E124", "Dragino": "A84041", "Decentlab": "70B3D5", "Elsys": "A81758",
    "Seeed Studio": "2CF7F1", "Netvox": "00137A",
}  # fmt: skip
_NOTES = (
    "behind the gate, ask at the office", "antenna raised by 2 m", "ticket #{}", "RMA {} pending",
    "chewed cable replaced", "weak signal (-118 dBm)", "floods in spring!", "Do not move.",
)  # fmt: skip


class _Site(NamedTuple):
    code: str
    name: str
    region: list[str]
    latitude: float
    longitude: float
    opened: date
    interval: str


def _site(random: Random, number: int) -> _Site:
    region = skewed(random, _REGIONS)
    return _Site(
        f"S-{number:04}",
        f"{skewed(random, _PLACES)} {sometimes(random, 0.6, str(random.randint(1, 30)))}".strip(),
        region,
        float(region[3]) + random.uniform(-0.3, 0.3),
        float(region[4]) + random.uniform(-0.3, 0.3),
        day(random, date(2019, 1, 1), date(2025, 1, 1)),
        pick(random, {"900": 6, "600": 2, "3600": 2, "1800": 1}),
    )


def _rows(random: Random, count: int) -> list[Row]:
    sites = [_site(random, number) for number in range(1, 6 + count // 22)]
    sizes = [random.lognormvariate(0, 0.9) for _ in sites]
    versions = {m[0]: (random.randint(1, 3), random.randint(0, 9)) for m in _MODELS}
    rows, used = list[Row](), Counter[tuple[str, str]]()
    serials = random.sample(range(16**7), count)
    for serial, site in zip(serials, random.choices(sites, sizes, k=count), strict=True):
        model, vendor, measurand, unit, least, most, power = skewed(random, _MODELS)
        country, zone, band, *_ = site.region
        if unit == "°C" and country == "US":
            unit, least, most = "°F", *(str(int(c) * 9 // 5 + 32) for c in (least, most))
        used[site.code, measurand] += 1
        is_later, (major, minor) = random.random() < 0.2, versions[model]
        installed = site.opened + timedelta(random.randint(0, 2))
        installed = day(random, installed) if is_later else installed
        state = pick(random, {"active": 91, "inactive": 4, "retired": 4, "activating": 1})
        is_charged = power != "mains" and state in ("active", "inactive")
        row = {
            "id": f"dev-{serial:07x}",
            "dev_eui": f"{_PREFIXES[vendor]}FFF{serial * 7919 % 16**7:07X}",
            "name": f"{measurand.replace('_', '-')}-{used[site.code, measurand]:02}",
            "site_id": site.code,
            "site_name": site.name,
            "country": country,
            "timezone": zone,
            "band": band,
            # A device is heard best by the gateway nearest to it, and some sites have two.
            "gateway": f"gw-{site.code[2:]}-{pick(random, {'a': 9, 'b': int(site.code[2:]) % 3})}",
            "vendor": vendor,
            "model": model,
            "firmware": f"{major}.{minor}.{pick(random, {4: 88, 3: 8, 1: 3, 5: 1})}",
            "measurand": measurand,
            "unit": unit,
            "range_min": least,
            "range_max": most,
            "power": power,
            "battery_pct": str(min(random.randint(5, 130), 100)) if is_charged else "",
            "interval_s": site.interval,
            "offset": pick(random, {"0": 93, f"{random.randint(-15, 15) / 10:g}": 7}),
            "shield": pick(random, {"none": 7, "radiation": 2, "cage": 1}),
            "lat": f"{site.latitude + random.uniform(-0.004, 0.004):.5f}",
            "lon": f"{site.longitude + random.uniform(-0.004, 0.004):.5f}",
            "installed_on": installed.isoformat(),
            "state": state,
            "alerts": "true" if state == "active" and random.random() < 0.9 else "false",
            "notes": sometimes(random, 0.1, random.choice(_NOTES).format(random.randrange(9999))),
        }
        rows.append(row | _exception(random, row))
    return rows


def _exception(random: Random, row: Row) -> Row:
    """Return the cells in which a device rightly differs from its like. The row shows why."""
    chance = random.random()
    if row["state"] == "retired":
        return {"gateway": ""}
    if row["state"] == "activating":
        return {"gateway": "", "installed_on": "", "lat": "", "lon": ""}
    if row["power"] == "mains":
        return {"interval_s": "60"}
    if row["battery_pct"] and int(row["battery_pct"]) < 10 and chance < 0.5:
        return {"interval_s": "7200", "notes": "slowed down to save the battery"}
    if row["model"] == "DL-PR26" and chance < 0.04:
        return {"range_max": "30", "notes": "deep well version"}
    if row["power"] == "battery" and chance > 0.993:
        return {"power": "mains", "battery_pct": "", "notes": "wired to a 5 V supply"}
    return {}


_UNITS = {
    "°C": "degC|C|\N{MASCULINE ORDINAL INDICATOR}C", "%": "pct|percent", "ppm": "PPM",
    "kPa": "kpa|KPa", "µg/m³": "ug/m3", "µS/cm": "uS/cm", "m/s": "mps", "°F": "degF",
}  # fmt: skip
_COUNTRIES = {"ES": "Spain|ESP", "US": "USA", "NO": "Norway", "AU": "AUS", "AT": "Austria"}
_COLONS = e.of_text(
    "other separator in a code", lambda _, t: ":".join(t[at : at + 2] for at in range(0, 16, 2))
)

STYLE = Style(
    _rows,
    {
        "dev_eui": (0.03, [e.CASE, _COLONS, e.rewritten("stray prefix", "^", "0x", "eui-")]),
        "site_id": (0.01, [e.SEPARATOR, e.LOOKALIKE, e.TRANSPOSED]),
        "site_name": (0.03, [e.CASE, e.TYPO, e.INNER_SPACE, e.WRONG_VALUE, e.suffix(" (copy)")]),
        "country": (0.02, [e.abbreviated(_COUNTRIES), e.CASE, e.EMPTIED]),
        "timezone": (
            0.03,
            [e.of_text("default left in place", lambda _, __: "UTC"), e.CUT_OFF, e.WRONG_VALUE],
        ),
        "vendor": (0.03, [e.CASE, e.TYPO, e.QUOTED, e.masked("unknown"), e.swapped_with("model")]),
        "firmware": (0.03, [e.rewritten("stray prefix", "^", "v", "V", "FW "), e.PADDED]),
        "measurand": (0.02, [e.SEPARATOR, e.TYPO, e.WRONG_VALUE, e.in_a_batch(e.CASE)]),
        "unit": (0.04, [e.spelling(_UNITS), e.MOJIBAKE, e.WRONG_VALUE, e.EMPTIED]),
        "range_min": (0.015, [e.NO_MINUS, e.swapped_with("range_max")]),
        "power": (0.015, [e.contradicts("battery_pct", bool, "mains"), e.CASE]),
        "battery_pct": (
            0.04,
            [e.stuck("{}%", "{} %"), e.dummy("-1", "255"), e.placeholder("null", "NaN", "n/a")],
        ),
        "interval_s": (0.03, [e.stuck("{}s", "{} sec"), e.scaled(1 / 60), e.scaled(1000)]),
        "lat": (0.015, [e.swapped_with("lon"), e.NO_MINUS, e.NO_POINT, e.stuck("{}°")]),
        "installed_on": (
            0.02,
            [e.redated("%Y-%m-%d", "%b %d, %Y", "%Y/%m/%d"), e.dummy("1970-01-01")],
        ),
        "alerts": (
            0.02,
            [
                e.contradicts("state", lambda state: state == "retired", "true"),
                e.spelling({"true": "TRUE|1|yes", "false": "FALSE|0|no"}),
            ],
        ),
        "notes": (0.03, [e.placeholder("null", "undefined", "-", "n/a")]),
    },
)
