"""The technical plant of a German estate of buildings, building by building."""

from datetime import date
from random import Random
from typing import NamedTuple

from . import errors as e
from .drawing import EXPORTED, day, pick, skewed, sometimes, table
from .making import Row, Style

_TOWNS = table("""
    Dresden | Sachsen | 01067 01069 01097 01099
    Münster | Nordrhein-Westfalen | 48143 48145 48147
    Neustadt | Sachsen | 01844
    Hamburg | Hamburg | 20095 20097 22767
    Neustadt | Hessen | 35279
    Köln | Nordrhein-Westfalen | 50667 50668 50676
    Freiburg | Baden-Württemberg | 79098 79100
    Munster | Niedersachsen | 29633
    Halle | Sachsen-Anhalt | 06108 06110
    Homburg | Saarland | 66424
    Freiberg | Sachsen | 09599
    Halle | Nordrhein-Westfalen | 33790
    Frankfurt am Main | Hessen | 60311 60313
    Frankfurt (Oder) | Brandenburg | 15230
""")
_BUILDINGS = (
    "Verwaltungsgebäude", "Hauptgebäude", "Haus A", "Haus B", "Werkstatt", "Bürogebäude Süd",
    "Lagerhalle", "Rechenzentrum", "Kantine", "Haus C", "Labor I", "Labor II", 'Villa "Luise"',
)  # fmt: skip
_STREETS = (
    "Hauptstraße", "Bahnhofstraße", "Schulstraße", "Am Markt", "Gartenstraße", "Mühlenweg",
    "Industriestraße", "Schloßstraße", "Schlossstraße", "Straße der Einheit", "Lindenallee",
)  # fmt: skip
# The kind, its weight, cost group, trade, months between inspections, top power in kW, makers.
_KINDS = table("""
    Brandschutzklappe | 20 | 431 | Lüftung | 12 | | TROX:FK,Wildeboer:FK,Schako:BKA
    Feuerlöscher | 16 | 474 | Brandschutz | 24 | | Gloria:PD,Minimax:PU,Jockel:PS
    Umwälzpumpe | 13 | 422 | Heizung | | 3 | Wilo:Stratos,Grundfos:Magna,KSB:Calio
    Unterverteilung | 11 | 444 | Elektro | 48 | | Hager:ZB,Striebel & John:UK,ABB:UK
    Splitklimagerät | 9 | 434 | Kälte | | 14 | Daikin:FTXM,Mitsubishi Electric:MSZ,LG:PC
    Lüftungsgerät | 7 | 431 | Lüftung | 36 | 22 | Wolf:KG,robatherm:RM,Rosenberg:Airbox
    Brandschutztür | 8 | 344 | Brandschutz | 12 | | Hörmann:H3,Schüco:ADS,Novoferm:NP
    Heizkessel | 4 | 421 | Heizung | 12 | 400 | Viessmann:Vitocrossal,Buderus:GB,Wolf:MGK
    Personenaufzug | 3 | 461 | Fördertechnik | 24 | 18 | KONE:MonoSpace,OTIS:Gen,Schindler:S
    Hebeanlage | 2 | 411 | Sanitär | | 4 | Jung Pumpen:compli,KSB:Compacta,Wilo:DrainLift
    Kältemaschine | 2 | 434 | Kälte | 12 | 300 | Carrier:RB,Daikin:EWAT,Trane:CGAF
    Rauchschutztür | 1.5 | 344 | Brandschutz | 12 | | Hörmann:RS,Schüco:RS
    Lastenaufzug | 0.6 | 461 | Fördertechnik | 24 | 30 | KONE:TranSys,Lödige:Sherpa
    Rauchschutzklappe | 0.5 | 431 | Lüftung | 12 | | TROX:JZ
""")
_FIRMS = "Apleona", "WISAG", "SPIE", "Caverion", "Dussmann", "ENGIE", "Eigenleistung"
_FLOORS = {
    "EG": 30,
    "1. OG": 20,
    "2. OG": 13,
    "3. OG": 6,
    "1. UG": 22,
    "2. UG": 2,
    "DG": 6,
    "ZG": 1,
}
_REMARKS = (
    "Schlüssel beim Pförtner", "Zugang nur mit Leiter", "Typenschild fehlt", "siehe Auftrag {}",
    "Austausch geplant; Angebot {} liegt vor", "Mängel lt. Protokoll Nr. {} behoben.",
    "keine Unterlagen vorhanden", "über Zwischendecke, schwer zugänglich",
)  # fmt: skip
_DAY = "%d.%m.%Y"


class _Type(NamedTuple):
    maker: str
    name: str
    power: str
    refrigerant: str
    price: float


def _comma(number: float, digits: int) -> str:
    return f"{number:,.{digits}f}".translate(str.maketrans(",.", ".,"))


def _types(random: Random, kind: list[str], each: int) -> list[_Type]:
    refrigerants = {"R410A": 10, "R32": 8, "R407C": 3, "R134a": 3, "R407F": 1, "R290": 1}
    return [
        _Type(
            maker,
            f"{series} {size}",
            _comma(random.uniform(0.1, 1) * int(kind[5]), 1) if kind[5] else "",
            pick(random, refrigerants) if kind[3] == "Kälte" else "",
            random.uniform(100, 900) * int(kind[5] or 1) ** 0.8,
        )
        for maker, series in (maker.split(":") for maker in kind[6].split(","))
        for size in random.sample([6, 9, 12, 25, 30, 35, 50, 60, 90, 100, 200], each)
    ]


def _building(random: Random, number: int, towns: list[list[str]]) -> Row:
    town, state, codes = skewed(random, towns)
    house = f"{random.randint(1, 60)}{sometimes(random, 0.1, 'a')}"
    return {
        "Gebäude-Nr.": f"{number:04}",
        "Gebäude": skewed(random, _BUILDINGS),
        "Straße": f"{skewed(random, _STREETS)} {house}",
        "PLZ": random.choice(codes.split()),
        "Ort": town,
        "Bundesland": state,
    }


def _rows(random: Random, count: int) -> list[Row]:
    types = {kind[0]: _types(random, kind, min(1 + count // 1500, 6)) for kind in _KINDS}
    towns, weights = _TOWNS[: 6 + count // 250], [float(kind[1]) for kind in _KINDS]
    rows: list[Row] = []
    number = 100
    while len(rows) < count:
        number += random.choice([1, 1, 2, 10])
        building, built = _building(random, number, towns), random.randint(1975, 2022)
        firms = {kind[3]: skewed(random, _FIRMS) for kind in _KINDS}
        # A building was fitted out with one type of each kind, and is inspected in one round.
        usual = {name: skewed(random, some) for name, some in types.items()}
        rounds = {name: day(random, date(2024, 7, 1)) for name in types}
        size = min(2 + int(random.lognormvariate(0, 1) * count**0.5 / 1.5), count // 6)
        for n, kind in enumerate(sorted(random.choices(_KINDS, weights, k=size)), 1):
            is_original = random.random() < 0.85
            model = usual[kind[0]] if is_original else skewed(random, types[kind[0]])
            year = built if is_original else random.randint(built + 1, EXPORTED.year)
            row = {"Anlagen-Nr.": f"{number:04}-{kind[2]}-{n:03}"} | building
            row |= _asset(random, kind, model, year, firms[kind[3]], rounds[kind[0]])
            rows.append(row | _exception(random, row))
    return rows[:count]


def _asset(
    random: Random, kind: list[str], model: _Type, year: int, firm: str, inspected: date
) -> Row:
    name, _, cost_group, trade, months, *_ = kind
    floor = pick(random, _FLOORS)
    price = model.price * 1.02 ** (year - 2000) * random.uniform(0.85, 1.2)
    is_inspected = months and year < inspected.year
    return {
        "Geschoss": floor,
        "Raum": sometimes(random, 0.9, f"{floor.replace('. ', '')}-{random.randint(1, 40):02}"),
        "KG": cost_group,
        "Gewerk": trade,
        "Anlagenart": name,
        "Hersteller": model.maker,
        "Typ": model.name,
        "Leistung (kW)": model.power,
        "Kältemittel": model.refrigerant,
        "Füllmenge (kg)": _comma(random.uniform(0.8, 9), 2) if model.refrigerant else "",
        "Baujahr": sometimes(random, 0.94, str(year)),
        "Prüfpflichtig": "ja" if months else "nein",
        "Prüfintervall (Monate)": months,
        "Letzte Prüfung": inspected.strftime(_DAY) if is_inspected else "",
        "Wartungsfirma": model.maker if trade == "Fördertechnik" else firm,
        "Zustand": pick(random, {"gut": 62, "sehr gut": 12, "mittel": 20, "schlecht": 5, "": 6}),
        "Anschaffungswert": sometimes(random, 0.8, _comma(price, 2)),
        "Bemerkung": sometimes(random, 0.1, random.choice(_REMARKS).format(random.randrange(9999))),
    }


def _exception(random: Random, row: Row) -> Row:
    """Return the cells in which an asset rightly differs from its like. The row shows why."""
    chance = random.random()
    if row["Baujahr"] in ("2024", "2025") and chance < 0.5:
        return {"Wartungsfirma": row["Hersteller"], "Bemerkung": "in Gewährleistung"}
    if chance < 0.01 and row["Letzte Prüfung"]:
        again = day(random, date(2025, 5, 1)).strftime(_DAY)
        return {
            "Prüfintervall (Monate)": "6",
            "Letzte Prüfung": again,
            "Zustand": "schlecht",
            "Bemerkung": "Frist vom Sachverständigen verkürzt",
        }
    if chance < 0.06 and row["Kältemittel"] == "R407C":
        return {"Kältemittel": "R427A", "Bemerkung": "Kältemittel umgestellt"}
    if chance > 0.994:
        return {"Wartungsfirma": "", "Bemerkung": "Eigentum des Mieters, kein Wartungsvertrag"}
    return {}


_SPELT_OUT = str.maketrans({"ä": "ae", "ö": "oe", "ü": "ue", "ß": "ss"})
_UMLAUTS = e.of_text("umlauts spelt out", lambda _, text: text.translate(_SPELT_OUT))
_STATES = {"Nordrhein-Westfalen": "NRW", "Baden-Württemberg": "BW", "Sachsen": "SN", "Hessen": "HE"}
_SHORT = {
    "Brandschutzklappe": "BSK", "Unterverteilung": "UV", "Lüftungsgerät": "RLT-Gerät",
    "Personenaufzug": "Aufzug|Fahrstuhl", "Umwälzpumpe": "Umw.-Pumpe",
}  # fmt: skip
_OTHER_FLOORS = {
    "EG": "E.G.|Erdgeschoss",
    "1. OG": "1.OG|OG1|1 OG",
    "2. OG": "2.OG",
    "1. UG": "1.UG",
}
_FORMER_FIRMS = {"Apleona": "Bilfinger HSG", "ENGIE": "Cofely", "Caverion": "YIT"}

STYLE = Style(
    _rows,
    {
        "Gebäude-Nr.": (0.01, [e.NO_LEADING_ZERO, e.in_a_batch(e.NO_LEADING_ZERO)]),
        "Gebäude": (0.02, [e.MOJIBAKE, e.QUOTED, e.CUT_OFF, e.WRONG_VALUE, e.PADDED]),
        "Straße": (
            0.04,
            [e.rewritten("abbreviation or synonym", "traße", "tr."), _UMLAUTS, e.COUNTED_UP],
        ),
        "PLZ": (0.03, [e.NO_LEADING_ZERO, e.TRANSPOSED, e.stuck("D-{}"), e.joined_with("Ort")]),
        "Ort": (0.03, [e.TYPO, e.CASE, e.WRONG_VALUE, e.UNACCENTED, e.EMPTIED]),
        "Bundesland": (0.02, [e.abbreviated(_STATES), e.WRONG_VALUE, e.masked("k.A.", "?")]),
        "Geschoss": (0.03, [e.spelling(_OTHER_FLOORS), e.CASE, e.swapped_with("Raum")]),
        "Gewerk": (0.025, [e.WRONG_VALUE, e.DRAGGED, e.in_a_batch(e.MOJIBAKE), e.EMPTIED]),
        "Anlagenart": (0.03, [e.abbreviated(_SHORT), e.TYPO, _UMLAUTS, e.suffix(" (alt)", ",")]),
        "Hersteller": (0.04, [e.CASE, e.TYPO, e.suffix(" GmbH", " AG"), e.masked("unbekannt")]),
        "Leistung (kW)": (0.04, [e.stuck("{} kW", "ca. {}"), e.scaled(1000, ","), e.NO_POINT]),
        "Kältemittel": (
            0.03,
            [
                e.rewritten("other spelling of a category", "^R", "R-", "R "),
                e.placeholder("entfällt", "-", "---"),
            ],
        ),
        "Baujahr": (
            0.03,
            [
                e.rewritten("year in two digits", r"^\d\d(?=[1-9])", ""),
                e.stuck("Bj. {}", "ca. {}"),
                e.dummy("0", "1900", "9999"),
                e.placeholder("unbekannt", "k.A.", "?"),
            ],
        ),
        "Prüfpflichtig": (
            0.025,
            [
                e.contradicts("Prüfintervall (Monate)", bool, "nein"),
                e.spelling({"ja": "J|x|Ja", "nein": "N|Nein"}),
            ],
        ),
        "Letzte Prüfung": (0.02, [e.redated(_DAY, "%d.%m.%y", "%Y-%m-%d"), e.day_count(_DAY)]),
        "Wartungsfirma": (0.02, [e.respelt("former name", _FORMER_FIRMS), e.CASE, e.WRONG_VALUE]),
        "Anschaffungswert": (0.03, [e.stuck("{} €", "EUR {}"), e.placeholder("#NV", "-")]),
    },
    separator=";",
    encoding="utf-8-sig",
)
