"""The equipment list of a company's process plants, in English and mostly in capitals."""

from collections import Counter
from datetime import date
from random import Random
from typing import NamedTuple

from . import errors as e
from .drawing import day, pick, skewed, sometimes, table
from .making import Row, Style

_SITES = table("""
    GB01 | WILTON
    GB02 | NEWPORT
    US01 | NEWPORT
    GB03 | GRANGEMOUTH
    GB11 | WINTON
    IE01 | RINGASKIDDY
""")
# Each has its zone of explosion hazard.
_AREAS = table("""
    UTILITIES | SAFE
    TANK FARM | ZONE 1
    REACTOR TRAIN A | ZONE 1
    REACTOR TRAIN B | ZONE 1
    DISTILLATION | ZONE 2
    EFFLUENT TREATMENT | SAFE
    BOILER HOUSE | SAFE
    SOLVENT RECOVERY | ZONE 2
    POWDER HANDLING | ZONE 22
    ROAD LOADING | ZONE 2
    COOLING TOWERS | SAFE
    TANK FARM 2 | ZONE 1
""")
# The class, its weight, letters, work centre, days between services, makers and series.
_CLASSES = table("""
    PUMP | 20 | P | MECH | 180 | SULZER:CPE,KSB:ETANORM,GRUNDFOS:CR,FLOWSERVE:MK3,SPX FLOW:CR
    MOTOR | 18 | M | ELEC | 360 | ABB:M3BP,SIEMENS:1LE1,WEG:W22,ATB:CD,BROOK CROMPTON:WU
    CONTROL VALVE | 14 | CV | INST | 360 | EMERSON:EZ,SAMSON:3241,FLOWSERVE:MK1,SPIRAX SARCO:KE
    TRANSMITTER | 22 | PT | INST | 720 | EMERSON:3051,ENDRESS+HAUSER:PMP,YOKOGAWA:EJA,ABB:266
    RELIEF VALVE | 8 | PSV | INSP | 720 | LESER:441,EMERSON:JOS,BROADY:3500
    HEAT EXCHANGER | 5 | E | MECH | 1440 | ALFA LAVAL:M,KELVION:NT,APV:M
    VESSEL | 5 | V | INSP | 1440 |
    FILTER | 3 | F | MECH | 90 | PALL:MARKSMAN,EATON:TOPLINE
    HEATER | 2 | H | ELEC | 360 | EXHEAT:FP,WATLOW:OPTIMAX
    COMPRESSOR | 2 | K | MECH | 90 | ATLAS COPCO:GA,KAESER:CSD
    SUMP | 0.4 | SU | CIVIL | 360 |
    HEADER | 0.3 | HD | INSP | 1440 |
    FILLER | 0.3 | FL | MECH | 30 | FEIGE:ELEMENTRA
""")
_DRIVEN = "PUMP", "MOTOR", "HEATER", "COMPRESSOR", "FILLER"
_POWERS = "0.75", "1.1", "1.5", "2.2", "4", "5.5", "7.5", "11", "15", "22", "37", "55", "75", "110"
_MATERIALS = {"CS": 45, "SS316": 30, "SS316L": 12, "SS304": 9, "LTCS": 3, "SS317": 1}
_DUTIES = (
    "FEED", "TRANSFER", "COOLING WATER", "CONDENSATE", "REFLUX", "CAUSTIC DOSING", "PRODUCT",
    "LP STEAM", "HP STEAM", "NITROGEN", "SEAL WATER", "SEA WATER", "SLOPS", "MP STEAM", "NaOH 32%",
)  # fmt: skip
_REMARKS = (
    "Access by scaffold only", "Spare held in stores, bin {}", "See WO {}", 'Has 2" drain',
    "Nameplate unreadable", "Overhauled under WO {}.", "Noisy at start-up; monitor",
    "Isolate upstream first, then drain", "None fitted as standby", "Lagging removed (CUI check)",
)  # fmt: skip


class _Area(NamedTuple):
    site: str
    site_name: str
    number: int
    name: str
    zone: str
    cost_centre: str
    built: date


class _Model(NamedTuple):
    maker: str = ""
    name: str = ""
    power: str = ""
    pressure: str = ""


def _models(random: Random, kind: str, makers: str, each: int) -> list[_Model]:
    return [
        _Model(
            maker,
            f"{series}-{size}{random.choice(['', '', '', 'A', 'B', 'S'])}",
            random.choice(_POWERS) if kind in _DRIVEN else "",
            "" if kind == "MOTOR" else random.choice(["6", "10", "16", "16", "19.6", "25", "40"]),
        )
        for maker, series in (maker.split(":") for maker in makers.split(",") if maker)
        for size in random.sample([10, 15, 20, 25, 32, 40, 50, 65, 80, 100, 125, 150], each)
    ] or [_Model()]


def _rows(random: Random, count: int) -> list[Row]:
    areas = [
        _Area(site, town, 10 + n, name, zone, f"{41 + s}{10 + n}0", day(random, date(1985, 1, 1)))
        for s, (site, town) in enumerate(_SITES[: 3 + count // 1500])
        for n, (name, zone) in enumerate(random.sample(_AREAS, min(4 + count // 500, 12)))
    ]
    random.shuffle(areas)
    models = {c[0]: _models(random, c[0], c[5], min(1 + count // 1000, 8)) for c in _CLASSES}
    rows: list[Row] = []
    number, used = 10_000_000, Counter[tuple[_Area, str]]()
    while len(rows) < count:
        area = skewed(random, areas)
        kind = random.choices(_CLASSES, [float(c[1]) for c in _CLASSES])[0]
        used[area, kind[2]] += 1
        tag = f"{area.number}-{kind[2]}-{100 + used[area, kind[2]]}"
        first = _asset(random, area, kind, skewed(random, models[kind[0]]))
        # A duty and a standby machine are alike in all but their numbers.
        is_pair, serial = kind[0] in _DRIVEN and random.random() < 0.3, random.randrange(10**6)
        for n, letter in enumerate("AB" if is_pair else [""]):
            number += random.choice([1, 1, 1, 2, 7])
            row = {"Equipment": str(number), "Tag": tag + letter} | first
            if row["Manufacturer"] and random.random() < 0.85:
                row["Serial No"] = f"{row['Manufacturer'][0]}{serial + n:07}"
            rows.append(row)
    return rows[:count]


def _asset(random: Random, area: _Area, kind: list[str], model: _Model) -> Row:
    name, _, _, work_centre, days, _ = kind
    criticality = pick(random, {"A": 15, "B": 35, "C": 50})
    installed = area.built if random.random() < 0.6 else day(random, area.built)
    status = pick(random, {"ACTIVE": 92, "INACTIVE": 3, "MOTHBALLED": 2, "REMOVED": 3})
    volts = "24" if name == "TRANSMITTER" else ""
    if model.power:
        volts = "480" if area.site == "US01" else "690" if float(model.power) > 70 else "400"
    row = {
        "Description": f"{skewed(random, _DUTIES)} {name}",
        "Site": area.site,
        "Site Name": area.site_name,
        "Area": f"{area.site}-{area.number}",
        "Area Name": area.name,
        "Cost Centre": area.cost_centre,
        "Class": name,
        "Manufacturer": model.maker,
        "Model": model.name,
        "Serial No": "",
        "Power kW": model.power,
        "Voltage": volts,
        "Design Pressure barg": model.pressure or ("10" if name == "VESSEL" else ""),
        "Material": "" if name == "MOTOR" else pick(random, _MATERIALS),
        "Hazard Zone": area.zone,
        "Ex Rated": volts and ("N" if area.zone == "SAFE" else "Y"),
        "Criticality": criticality,
        "PM Days": str(int(days) // 2 if criticality == "A" else days),
        "Work Centre": work_centre,
        "Ownership": pick(random, {"OWNED": 97, "LEASED": 2.5, "LOANED": 0.5}),
        "Installed": installed.isoformat(),
        "Status": status,
        "Removed": day(random, installed).isoformat() if status == "REMOVED" else "",
        "Remarks": sometimes(random, 0.12, random.choice(_REMARKS).format(random.randrange(9999))),
    }
    return row | _exception(random, row)


def _exception(random: Random, row: Row) -> Row:
    """Return the cells in which an asset rightly differs from its like. The row shows why."""
    chance, change = random.random(), random.randint(100, 999)
    if row["Ownership"] != "OWNED":
        return {"Cost Centre": f"{row['Cost Centre'][:2]}900", "Work Centre": "VENDOR"}
    if row["Status"] in ("MOTHBALLED", "REMOVED"):
        return {"PM Days": ""}
    if chance < 0.015 and row["Class"] == "PUMP" and row["Power kW"] in _POWERS[:-3]:
        power = _POWERS[_POWERS.index(row["Power kW"]) + 1]
        return {"Power kW": power, "Remarks": f"Larger drive fitted, MOC-{change}"}
    if 0.02 < chance < 0.04 and row["Hazard Zone"] == "ZONE 1" and row["Class"] == "TRANSMITTER":
        return {"Hazard Zone": "ZONE 0", "Remarks": "Probe is inside the tank"}
    if 0.04 < chance < 0.08 and row["Ex Rated"] == "N":
        return {"Ex Rated": "Y"}  # Certified equipment may stand in a safe area.
    if 0.08 < chance < 0.085:
        return {"PM Days": "30", "Remarks": f"Repeat failures, monthly checks per RCA {change}"}
    return {}


_MAKERS = {
    "SIEMENS": "SIEMENS AG|Siemens Ltd", "ABB": "A.B.B.|ABB LTD", "KSB": "K.S.B.|KSB LTD",
    "ENDRESS+HAUSER": "ENDRESS & HAUSER|ENDRESS HAUSER", "ALFA LAVAL": "ALFA-LAVAL|ALFALAVAL",
    "SULZER": "SULZER PUMPS", "FLOWSERVE": "FLOW SERVE", "EMERSON": "EMERSON PROCESS",
}  # fmt: skip
_SHORT = {
    "TRANSMITTER": "XMTR|TX", "CONTROL VALVE": "CTRL VALVE|CONTROL VLV", "MOTOR": "MTR",
    "HEAT EXCHANGER": "HX|EXCHANGER", "RELIEF VALVE": "PSV|SAFETY VALVE",
}  # fmt: skip

STYLE = Style(
    _rows,
    {
        "Site Name": (0.02, [e.CASE, e.TYPO, e.PADDED, e.WRONG_VALUE, e.suffix(" SITE", " WORKS")]),
        "Area Name": (0.03, [e.CUT_OFF, e.TYPO, e.INNER_SPACE, e.EMPTIED, e.DRAGGED, e.QUOTED]),
        "Cost Centre": (0.025, [e.TRANSPOSED, e.WRONG_VALUE, e.COUNTED_UP, e.masked("TBC")]),
        "Class": (0.03, [e.abbreviated(_SHORT), e.TYPO, e.CASE, e.in_a_batch(e.CASE)]),
        "Manufacturer": (
            0.05,
            [
                e.spelling(_MAKERS),
                e.CASE,
                e.TYPO,
                e.WRONG_VALUE,
                e.swapped_with("Model"),
                e.joined_with("Model"),
            ],
        ),
        "Model": (0.02, [e.SEPARATOR, e.LOOKALIKE, e.suffix("*", " (OLD)", ".")]),
        "Serial No": (0.03, [e.placeholder("N/A", "UNKNOWN", "TBC", "-", "?"), e.CASE]),
        "Power kW": (
            0.05,
            [e.stuck("{} kW", "{}KW", "{}kW"), e.scaled(1000), e.NO_POINT, e.placeholder("N/A")],
        ),
        "Voltage": (0.03, [e.stuck("{}V", "{} V"), e.LOOKALIKE, e.dummy("9999", "0")]),
        "Design Pressure barg": (0.025, [e.stuck("{} barg", "{} bar"), e.scaled(14.5), e.EMPTIED]),
        "Material": (0.02, [e.spelling({"SS316": "316SS|SS 316", "CS": "C.S.|C/S"}), e.CASE]),
        "Ex Rated": (
            0.03,
            [
                e.contradicts("Hazard Zone", lambda zone: zone != "SAFE", "N"),
                e.spelling({"Y": "YES|y", "N": "NO|n"}),
            ],
        ),
        "Installed": (0.02, [e.redated("%Y-%m-%d", "%d-%b-%Y", "%Y%m%d"), e.day_count("%Y-%m-%d")]),
        "Status": (0.015, [e.contradicts("Removed", bool, "ACTIVE"), e.CASE, e.TYPO]),
        "Removed": (0.02, [e.dummy("1900-01-01", "9999-12-31"), e.placeholder("NULL")]),
    },
)
