"""The style that is held back. If you work on discovery, stop reading here."""

import html
from datetime import date
from random import Random
from urllib.parse import quote

from . import errors as e
from .drawing import day, pick, skewed, sometimes, table
from .making import Edits, Kind, Row, Spot, Style

# This is the medium-voltage network of a Spanish distributor, line by line.
_TOWNS = table("""
    15030 | A Coruña | A Coruña
    24089 | León | León
    34120 | Palencia | Palencia
    46250 | València | Valencia
    12042 | Cabanes | Castellón
    17030 | Cabanes | Girona
    24115 | Ponferrada | León
    33037 | Mieres | Asturias
    17105 | Mieres | Girona
    24014 | La Bañeza | León
    15058 | Oleiros | A Coruña
    46244 | Torrent | Valencia
    17197 | Torrent | Girona
    46256 | Vinalesa | Valencia
    24188 | Valencia de Don Juan | León
    46131 | Gandia | Valencia
    33044 | Oviedo | Asturias
    24064 | El Burgo Ranero | León
    15036 | Ferrol | A Coruña
    34047 | Carrión de los Condes | Palencia
""")
_NAMES = "Norte", "Polígono", "La Vega", "El Puerto", "San Martín", "Río Seco", "La Viña", "Sur"
# The type, its weight, code and years of useful life, and its makers.
_TYPES = table("""
    Apoyo | 34 | 01 | 40 | Imedexsa,Made,Postes Nervión
    Tramo aéreo | 18 | 02 | 40 |
    Tramo subterráneo | 14 | 03 | 40 | Prysmian,General Cable,Nexans
    Transformador | 13 | 04 | 40 | Ormazabal,ABB,Imefy,Alkargo,Incoesa
    Celda | 9 | 05 | 30 | Ormazabal,Schneider Electric,Siemens,Inael
    Seccionador | 8 | 06 | 30 | Inael,Mesa,Iberapa
    Concentrador | 3 | 07 | 15 | ZIV,Circutor,Sagemcom
    Seccionalizador | 0.6 | 08 | 30 | Inael,ABB
    Autotransformador | 0.3 | 09 | 40 | Imefy,Alkargo
    Tramo submarino | 0.1 | 10 | 40 | Prysmian
""")
_CODES = {kind[0]: kind[2] for kind in _TYPES}
_OVERHEAD = {"LA-56": 10, "LA-110": 5, "LA-30": 3, "LA-180": 1, "LA-78": 0.6, "LARL-56": 0.4}
_BURIED = {"RHZ1 3x240": 6, "RHZ1 3x150": 4, "HEPRZ1 3x240": 2, "RHZ1 3x400": 0.5}
_OIL = {"50": 95, "100": 130, "160": 170, "250": 240, "400": 330, "630": 450, "1000": 600}
_REMARKS = (
    "Acceso por finca privada", "Nido de cigüeña", "Pendiente de poda", "Ver expediente {}/24",
    "Sin placa", "Cruce con ctra., p.k. {}", "¡Perro suelto!", "No hay cobertura", "Zona ZEPA",
)  # fmt: skip
_DAY = "%d/%m/%Y"


def _rows(random: Random, count: int) -> list[Row]:
    rows: list[Row] = []
    numbers, station = iter(random.sample(range(10**6), count)), 0
    while len(rows) < count:
        station += 1
        home, name = skewed(random, _TOWNS), skewed(random, _NAMES)
        kv = pick(random, {"20": 6, "15": 3, "13.2": 1})
        for line in range(1, random.randint(3, 4 + count // 2500)):
            # A line may end in the next town, and one that has been rebuilt runs at 20 kV.
            towns = home, random.choice([town for town in _TOWNS if town[2] == home[2]])
            shared = {
                "COD_SUB": f"ST{station:03}",
                "SUBESTACION": name,
                "LINEA": f"L{line:02}",
                "TENSION_KV": "20" if random.random() < 0.15 else kv,
            }
            built = day(random, date(1968, 1, 1), date(2022, 1, 1))
            conductors = pick(random, _OVERHEAD), pick(random, _BURIED)
            size = min(random.randint(3, 20 + count // 150), count - len(rows))
            border, metres = size * random.uniform(0.7, 1.3), 0
            for n in range(size):
                code, town, province = towns[n > border]
                metres += random.randint(40, 220)
                row = {"MATRICULA": f"{next(numbers):06}"} | shared
                row |= {"PK": f"{metres // 1000}+{metres % 1000:03}", "COD_INE": code}
                row |= {"MUNICIPIO": town, "PROVINCIA": province}
                rows.append(row | _asset(random, built, conductors))
    return rows


def _asset(random: Random, built: date, conductors: tuple[str, str]) -> Row:
    kind, _, _, life, makers = random.choices(_TYPES, [float(kind[1]) for kind in _TYPES])[0]
    is_renewed = kind == "Concentrador" or random.random() < 0.12
    started = day(random, max(built, date(2005, 1, 1))) if is_renewed else built
    maker = skewed(random, makers.split(","))
    if (kind, maker) == ("Transformador", "ABB") and started.year > 2020:
        maker = "Hitachi Energy"
    row = {
        "TIPO": kind,
        "FABRICANTE": sometimes(random, 0.95 if started.year > 1985 else 0.5, maker),
        "FASES": "" if kind == "Apoyo" else pick(random, {"RST": 96, "RS": 2, "ST": 1, "RT": 1}),
        **dict.fromkeys(["POTENCIA_KVA", "GRUPO", "AISLANTE", "ACEITE_L", "CLIENTES"], ""),
        **dict.fromkeys(["CONDUCTOR", "LONGITUD_M", "MATERIAL", "TELEMANDO"], ""),
        "PROPIEDAD": pick(random, {"Propia": 95, "Cedida": 3.5, "Terceros": 1.5}),
        "FECHA_PES": started.strftime(_DAY),
        "VIDA_UTIL": life,
        "OBSERVACIONES": sometimes(
            random, 0.08, random.choice(_REMARKS).format(random.randint(1, 400))
        ),
    }
    if kind.endswith("ransformador"):
        kva = skewed(random, ["400", "250", "630", "160", "100", "50", "1000"])
        insulation = pick(random, {"Aceite": 90, "Seco": 7, "Éster": 3})
        row |= {
            "POTENCIA_KVA": kva,
            "GRUPO": "YNa0" if kind[0] == "A" else "Yzn11" if int(kva) <= 160 else "Dyn11",
            "AISLANTE": insulation,
            "ACEITE_L": "0" if insulation == "Seco" else str(_OIL[kva] + 5 * (len(maker) % 4)),
            "CLIENTES": "1" if row["PROPIEDAD"] == "Terceros" else str(random.randint(0, int(kva))),
            "FASES": "RST",
        }
    elif kind.startswith("Tramo"):
        is_overhead = kind == "Tramo aéreo"
        renewal = pick(random, _OVERHEAD if is_overhead else _BURIED)
        row["CONDUCTOR"] = renewal if is_renewed else conductors[not is_overhead]
        row["LONGITUD_M"] = f"{random.lognormvariate(5.5, 1):.1f}"
    elif kind == "Apoyo":
        row["MATERIAL"] = pick(random, {"Celosía metálica": 60, "Hormigón": 35, "Madera": 5})
    elif kind != "Concentrador":
        row["TELEMANDO"] = "S" if random.random() < (0.8 if started.year > 2010 else 0.1) else "N"
    # What belongs to others is not written off, and an overhaul lengthens a life.
    if row["PROPIEDAD"] == "Terceros":
        row["VIDA_UTIL"] = "0"
    elif started.year < 1990 and random.random() < 0.02:
        row |= {"VIDA_UTIL": str(int(life) + 10), "OBSERVACIONES": "Vida alargada tras reforma"}
    return row


def _ditto(spot: Spot) -> str | None:
    is_repeated = spot.text and spot.at and spot.rows[spot.at - 1][spot.column] == spot.text
    return spot.random.choice(["ídem", "id.", "''"]) if is_repeated else None


def _shifted(spot: Spot) -> Edits | None:
    columns = [*spot.row][[*spot.row].index(spot.column) :][:4]
    texts = ["", *(spot.row[column] for column in columns[:-1])]
    edits = {(spot.at, column): text for column, text in zip(columns, texts, strict=True)}
    return edits if spot.text else None


_DITTO = Kind("ditto mark", _ditto)
_SHIFTED = Kind("cells shifted to the right", _shifted)
_HEADING = Kind("heading in a cell", lambda spot: spot.text and spot.column)
_TWICE = e.of_text("pasted twice", lambda r, text: text + r.choice(["", " "]) + text)
_CAPS_LOCK = e.of_text("caps lock", lambda _, text: text.swapcase())
_QUESTION_MARKS = e.of_text("letters lost", lambda _, t: t.encode("ascii", "replace").decode())
_ENTITIES = e.of_text(
    "escaped for the web",
    lambda r, t: r.choice([html.escape(t).encode("ascii", "xmlcharrefreplace").decode(), quote(t)]),
)
_ARTICLE_LAST = e.rewritten("article put last", r"^(A|La|El) (.*)", r"\2, \1", r"\2 (\1)")
_WITH_CODE = e.of_text("code with its label", lambda _, text: f"{_CODES[text]} - {text}")
_ONLY_CODE = e.of_text("code for its label", lambda _, text: f"T{_CODES[text]}")
_OTHER_LANGUAGE = e.respelt(
    "name in another language",
    {"A Coruña": "La Coruña", "Girona": "Gerona", "Castellón": "Castelló", "Asturias": "Asturies"},
)
_LINE_END = e.rewritten("escaped line end", "$", "_x000D_", "<br>", r"\\n")
_DASH = e.rewritten("dash for a hyphen", "-", "\N{EN DASH}", " - ")
_APOSTROPHE = e.rewritten("apostrophe as decimal mark", r"\.", "'")
_FLOAT = e.rewritten("code saved as a float", r"^0*(\d+)$", r"\1.0")
_PLURAL = e.rewritten("plural or other gender", r"(?<=[ao])$", "s")
_REORDERED = e.respelt("parts in another order", {"RST": "TSR|R-S-T|RTS", "RS": "SR", "ST": "TS"})
_WRONG_CENTURY = e.rewritten("wrong century", r"/19(?=\d\d$)", "/20")

STYLE = Style(
    _rows,
    {
        "MATRICULA": (0.01, [_FLOAT, e.NO_LEADING_ZERO]),
        "SUBESTACION": (
            0.03,
            [_DITTO, _ARTICLE_LAST, e.rewritten("stray prefix", "^", "ST ", "S.E. "), e.TYPO],
        ),
        "LINEA": (0.015, [e.rewritten("zero within a code lost", "L0", "L", "L-"), e.LOOKALIKE]),
        "TENSION_KV": (0.03, [e.stuck("{} kV", "{}KV"), e.scaled(1000), e.WRONG_VALUE, e.EMPTIED]),
        "MUNICIPIO": (
            0.05,
            [
                _ARTICLE_LAST,
                _QUESTION_MARKS,
                _ENTITIES,
                _CAPS_LOCK,
                e.TYPO,
                e.WRONG_VALUE,
                e.PADDED,
            ],
        ),
        "PROVINCIA": (
            0.03,
            [_OTHER_LANGUAGE, e.UNACCENTED, _HEADING, e.in_a_batch(e.CASE), _DITTO],
        ),
        "TIPO": (0.03, [_WITH_CODE, _ONLY_CODE, _PLURAL, e.CASE, e.UNACCENTED]),
        "FABRICANTE": (
            0.05,
            [
                _TWICE,
                _LINE_END,
                e.suffix(", S.A.", " S.L."),
                e.placeholder("S/D", "Desconocido", "NO CONSTA", "xxx"),
                e.QUOTED,
                e.TYPO,
            ],
        ),
        "FASES": (0.02, [_REORDERED, e.placeholder("N/P", ".")]),
        "POTENCIA_KVA": (0.04, [e.stuck("{} kVA", "{}KVA"), _SHIFTED, e.LOOKALIKE]),
        "AISLANTE": (0.015, [e.contradicts("ACEITE_L", lambda oil: oil != "0", "Seco"), e.CASE]),
        "CONDUCTOR": (0.04, [_DASH, e.SEPARATOR, e.CASE]),
        "LONGITUD_M": (0.04, [_APOSTROPHE, e.stuck("{} m", "{} mts", "~{}"), e.dummy("-999")]),
        "TELEMANDO": (0.03, [e.spelling({"S": "Sí|SI|s", "N": "No|NO"})]),
        "FECHA_PES": (0.02, [_WRONG_CENTURY, e.redated(_DAY, "%Y%m%d", "%d%b%Y"), _LINE_END]),
        "VIDA_UTIL": (0.025, [e.stuck("{} años"), e.scaled(12), e.WRONG_VALUE, e.DRAGGED]),
    },
    separator="|",
    encoding="cp1252",
)
