"""Made-up tables of quite different shapes, with and without duplicates.

Each maker returns its tables by name. A row is its entity's number, and its cells. `suppliers`,
`tracks` and `films` were first tried when the method was settled. The others were in view before.
"""

# ruff: noqa: RUF001

import csv
import itertools
import random
from collections.abc import Callable
from pathlib import Path

Cells = dict[str, object]
Tables = dict[str, list[tuple[int, Cells]]]

KINDS = {
    "Pump": "P", "Exhaust fan": "EF", "Air handler": "AHU", "Control valve": "CV", "Chiller": "CH",
    "Boiler": "B", "Compressor": "K", "Heat exchanger": "HX", "Transformer": "TR", "Motor": "M",
}  # fmt: skip


class Words:
    """A few are common and most are rare, as in any language."""

    def __init__(self, r: random.Random, count: int, letters: str = "bcdfghklmnprstvw") -> None:
        def word() -> str:
            return "".join(r.choice(letters) + r.choice("aeiou") for _ in range(r.randint(2, 4)))

        self._r, self._words = r, [word() + r.choice(["", *letters]) for _ in range(count)]
        self._weights = [*itertools.accumulate(1 / (n + 5) for n in range(count))]

    def __call__(self, count: int = 1) -> str:
        return " ".join(self._r.choices(self._words, cum_weights=self._weights, k=count))


def slip(r: random.Random, value: object) -> str:
    text = str(value)
    at, other = r.randrange(max(len(text), 1)), r.choice(text or "x")
    swapped = text[:at] + text[at : at + 2][::-1] + text[at + 2 :]
    return r.choice([text[:at] + text[at + 1 :], text[:at] + other + text[at + 1 :], swapped])


def retyped(r: random.Random, cells: Cells, slips: float, gaps: float) -> Cells:
    changed = {name: slip(r, v) if r.random() < slips else v for name, v in cells.items()}
    return {name: "" if r.random() < gaps else value for name, value in changed.items()}


def _person(r: random.Random) -> Callable[[], Cells]:
    given, family, street, town = Words(r, 400), Words(r, 4000), Words(r, 3000), Words(r, 200)

    def person() -> Cells:
        place, way = town(), r.choice(["Road", "Street", "Lane"])
        return {
            "given": given().title(),
            "family": family().title(),
            "street": f"{r.randint(1, 150)} {street().title()} {way}",
            "town": place.title(),
            "postcode": 1000 + sum(place.encode()) * 37 % 9000,
            "born": f"{r.randint(1940, 2005)}{r.randint(1, 12):02}{r.randint(1, 28):02}",
        }

    return person


def people(r: random.Random, count: int = 1500, copied: float = 0.3) -> Tables:
    """Some live together, and some were entered up to four times."""
    person, rows, last = _person(r), [], Cells()
    for entity in range(count):
        cells = person()
        if last and r.random() < 0.05:
            cells |= {name: last[name] for name in ("family", "street", "town", "postcode")}
        rows.append((entity, last := cells))
        for _ in range(r.choice([1, 1, 1, 2, 3]) if r.random() < copied else 0):
            rows.append((entity, retyped(r, cells, 0.2, 0.05)))
    return {"people": rows}


def customers(r: random.Random, count: int = 800) -> Tables:
    """Two tables that divide a record differently, and that each hold duplicates."""
    person, tables = _person(r), Tables(shop=[], club=[])
    for entity in range(count):
        cells = person()
        for _ in range(r.choice([0, 1, 1, 2, 3])):
            tables["shop"].append((entity, retyped(r, cells, 0.15, 0.02)))
        for _ in range(r.choice([0, 1, 1, 2])):
            c = retyped(r, cells, 0.15, 0.02)
            address = f"{c['street']}, {c['postcode']} {c['town']}"
            row = {"member": f"{c['family']}, {c['given']}", "address": address, "dob": c["born"]}
            tables["club"].append((entity, {**row}))
    return tables


def products(r: random.Random, count: int = 1500) -> Tables:
    """Two clean catalogues with other column names. A third of the products are in both."""
    brand, word, tables = Words(r, 60), Words(r, 1200), Tables(stock=[], offers=[])
    maker = line = series = ""
    for entity in range(count):
        if not entity or r.random() < 0.6:
            maker, line, series = (
                brand().title(),
                word(3),
                f"{word()[:3].upper()}{r.randint(1, 99)}",
            )
        code, price, where = f"{series}-{r.randint(100, 999)}", r.uniform(5, 900), r.randrange(3)
        if where != 0:
            row = {"name": f"{maker} {line} {code}", "about": word(25), "price": round(price, 2)}
            tables["stock"].append((entity, {**row}))
        if where != 1:
            kept = " ".join(each for each in line.split() if r.random() < 0.8)
            title = f"{code.replace('-', r.choice(['', '-', ' ']))} {kept} {word(r.randint(0, 2))}"
            row = {
                "title": title,
                "vendor": maker.upper(),
                "eur": round(price * r.uniform(0.9, 1.1), 2),
            }
            tables["offers"].append((entity, {**row}))
    return tables


def register(
    r: random.Random, count: int = 1200, copied: float = 0.02, serials: bool = True
) -> Tables:
    """Assets come in banks of one model with running numbers. A few were entered again."""
    word, rows = Words(r, 300), []
    models = [
        (kind, word().title(), f"{word()[:2].upper()}-{r.randint(10, 900)}")
        for kind in [*KINDS] * 4
    ]
    while len(rows) < count:
        (kind, maker, model), duty, number = r.choice(models), word(), r.randrange(10**7)
        room, year = f"B{r.randint(1, 6)}-{r.randint(100, 160)}", r.randint(1995, 2024)
        for _ in range(r.choice([1, 1, 1, 2, 2, 4])):
            entity, number = len(rows), number + r.randint(1, 40)
            tag = f"{KINDS[kind]}-{1000 + entity}"
            cells: Cells = {"tag": tag, "name": f"{kind} {duty} {entity % 9 + 1}", "maker": maker}
            cells |= {"model": model, "room": room, "installed": year}
            serial = "n/a" if r.random() < 0.05 else f"SN-{number:07}"
            rows.append((entity, cells | ({"serial": serial} if serials else {})))
            if r.random() < copied:
                again = retyped(r, cells, 0.1, 0.1) | {"tag": tag.replace("-", " ").lower()}
                if serials:
                    again["tag"] = r.choice([again["tag"], f"{KINDS[kind]}-{900_000 + entity}"])
                    again["serial"] = r.choice([serial, serial.replace("-", "")])
                rows.append((entity, again))
    return {"assets": rows}


def citations(r: random.Random, count: int = 200) -> Tables:
    """A few papers are cited very often. Authors write several, with titles that are alike."""
    word, name, rows = Words(r, 900), Words(r, 150), []
    venues, authors, title = [word(4) for _ in range(20)], [], ""
    for entity in range(count):
        if not entity or r.random() < 0.6:
            authors, title = [(name(), name()) for _ in range(r.randint(1, 3))], word(6)
        title = " ".join(each if r.random() < 0.4 else word() for each in title.split())
        venue, year, page = r.choice(venues), r.randint(1990, 2020), r.randint(1, 700)
        for _ in range(min(int(r.paretovariate(0.8)), 60)):
            form = r.choice(["{0} {1}", "{0:.1}. {1}", "{1}, {0:.1}."])
            cells: Cells = {"authors": " and ".join(form.format(*each) for each in authors)}
            cells |= {"title": " ".join(each for each in title.split() if r.random() < 0.96)}
            more: Cells = {
                "venue": r.choice([venue, "proc. " + "".join(w[0] for w in venue.split())])
            }
            more |= {"year": year, "pages": f"{r.choice(['pp. ', ''])}{page}-{page + 11}"}
            rows.append((entity, retyped(r, cells, 0.2, 0.01) | retyped(r, more, 0.03, 0.25)))
    return {"citations": rows}


def pumps(r: random.Random, count: int = 200) -> Tables:
    """No duplicates: one model, with running numbers."""
    rows = [
        {
            "tag": f"P-{100 + n // 2}{'AB'[n % 2]}",
            "name": f"Cooling water pump {100 + n // 2}{'AB'[n % 2]}",
        }
        | {"model": "CR 32-4", "hall": f"Hall {n // 40}", "kw": r.choice([7.5, 11])}
        for n in range(count)
    ]
    return {"pumps": [(n, {**row}) for n, row in enumerate(rows)]}


def work_orders(r: random.Random, count: int = 1200) -> Tables:
    """No duplicates: each row repeats all that is known of its asset."""
    word = Words(r, 500)
    assets = [{"asset": word(3), "site": word(2), "maker": word()} for _ in range(count // 3)]
    tasks, rows = [word(3) for _ in range(40)], []
    for n in range(count):
        day = f"{r.randint(1, 28)}.{r.randint(1, 12)}.{r.randint(2015, 2024)}"
        rows.append((n, {**r.choice(assets), "task": r.choice(tasks), "done": day}))
    return {"orders": rows}


def suppliers(r: random.Random, count: int = 1400) -> Tables:
    """In Cyrillic. A supplier that is entered again gets a new number. Chains have branches."""
    latin, rows = Words(r, 2500), []
    letters = str.maketrans("abcdefghiklmnoprstuvw", "абцдефгхиклмнопрстувш")

    def word(count: int = 1) -> str:
        return latin(count).translate(letters)

    towns, name = [word().title() for _ in range(25)], ""
    for entity in range(count):
        name = name if name and r.random() < 0.08 else word(r.randint(1, 3)).title()
        town, street, phone = r.choice(towns), f"{word()} {r.randint(1, 90)}", r.randrange(10**7)
        for copy in range(r.choices([1, 2, 3], [88, 10, 2])[0]):
            cells: Cells = {"фирма": r.choice(["ООО {}", "{}, ООО", 'ООО "{}"']).format(name)}
            cells |= {"адрес": r.choice(["ул. ", "улица ", ""]) + street, "город": town}
            cells |= {"телефон": r.choice(["+7 495 ", "8 (495) "]) + f"{phone:07}"}
            cells = retyped(r, cells, 0.15, 0.1) if copy else cells
            rows.append((entity, cells | {"номер": f"K{r.randrange(10**6):06}"}))
    return {"suppliers": rows}


def tracks(r: random.Random, count: int = 300) -> Tables:
    """Five sources list the tracks of albums. Some put the artist or the album into the title."""
    word, rows = Words(r, 3000), []
    for album in range(count):
        artist, record, year = word(2).title(), word(2).title(), r.randint(1960, 2020)
        for number in range(r.randint(1, 6)):
            title, seconds = word(r.randint(1, 4)).title(), r.randint(90, 420)
            for source in r.sample(range(5), r.choice([1, 1, 2, 2, 3, 5])):
                cells: Cells = {"title": title, "artist": artist, "album": record, "year": year}
                if source == 3:
                    cells |= {"title": f"{artist} - {title}", "artist": ""}
                if source == 4:
                    cells |= {"title": f"{title} ({record})", "album": ""}
                length = f"{seconds // 60}m {seconds % 60}s" if source % 2 else f"{seconds} sec"
                cells = retyped(r, cells | {"length": length}, 0.1, 0.05)
                rows.append((10 * album + number, cells | {"source": f"shop {source}"}))
    return {"tracks": rows}


def films(r: random.Random, count: int = 2500) -> Tables:
    """Two clean tables. One has a record in a single column, and holds only some of the other's."""
    word, name, tables = Words(r, 2000), Words(r, 600), Tables(films=[], listings=[])
    title = director = ""
    for entity in range(count):
        is_sequel = bool(title) and r.random() < 0.1
        title = f"{title} {word()}" if is_sequel else word(r.randint(1, 4))
        director, year = director if is_sequel else name(2), r.randint(1950, 2024)
        if r.random() < 0.85:
            tables["films"].append((entity, {"title": title, "director": director, "year": year}))
        if r.random() < 0.3:
            parts = retyped(r, {"": title.upper(), "y": f"({year})", "d": director}, 0.2, 0.05)
            tables["listings"].append((entity, {"text": " ".join(map(str, parts.values()))}))
    return tables


MAKERS: dict[str, Callable[[random.Random], Tables]] = {
    "people": people,
    "people, 1% entered again": lambda r: people(r, copied=0.01),
    "customers in two tables": customers,
    "products in two tables": products,
    "register": register,
    "register with no serials": lambda r: register(r, serials=False),
    "citations": citations,
    "people, none again": lambda r: people(r, copied=0),
    "register, none again": lambda r: register(r, copied=0),
    "register with no serials, none again": lambda r: register(r, copied=0, serials=False),
    "pumps": pumps,
    "work orders": work_orders,
    "suppliers": suppliers,
    "tracks": tracks,
    "films in two tables": films,
}


def write(tables: Tables, folder: Path, r: random.Random) -> tuple[list[Path], dict[str, int]]:
    """Return the files, and the entity of each id."""
    files, entities = [folder / f"{name}.csv" for name in tables], {}
    for file, rows in zip(files, tables.values(), strict=True):
        with file.open("w", newline="", encoding="utf-8") as out:
            writer = csv.DictWriter(out, ["id", *rows[0][1]])
            writer.writeheader()
            for number, (entity, cells) in enumerate(r.sample(rows, len(rows))):
                entities[name := f"{file.stem}:{number}"] = entity
                writer.writerow({"id": name, **cells})
    return files, entities
