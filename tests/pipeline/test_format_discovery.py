"""Discovered rules mend what is plainly wrong in a table, and leave what may be meant."""

import csv
import random

import pytest
from harness import starclean

from starclean.pipeline import check, fix
from starclean.pipeline.api import loaded
from starclean.pipeline.discovery.answers import Answers
from starclean.pipeline.discovery.mining import discover
from starclean.pipeline.discovery.search import Goals
from starclean.storage.reading.inputs import Inputs

MAKERS = ["Grundfos", "Siemens", "Danfoss", "Schneider", "Honeywell", "Belimo"]


def mended(tmp_path, rows, **goals):
    """Return the rules, and the fixes by row and attribute."""
    updates = [{"op": "vertex", "id": n, "label": "Row", "attrs": r} for n, r in enumerate(rows)]
    path, goals = tmp_path / "found.rules", Goals(**{"focus": [*rows[0]], **goals})
    rules = {rule.name: rule for rule in discover(loaded([updates], Inputs()), path, goals).rules}
    fixes = fix(path, updates) if rules else []
    return rules, {(int(e["vertex"]), e["attr"]): e.get("new") for e in fixes}


def column(name, usual, odd):
    return name, [usual(n) for n in range(300)], odd


def maker(n):
    return MAKERS[n % 6]


def size(n):
    return [0.75, 1.5, 4, 7.5, 11, 22][n % 6]


def tag(n):
    return f"P-{1000 + n}"


KEPT = object()
COLUMNS = {
    "the unit of the name": column(
        "power_kw", size, {"7.5 kW": 7.5, "4kw": 4, "1,5 KW": 1.5, "11000 W": 11, "4 hp": KEPT}
    ),
    "several units": column("rating", size, {"4 kW": KEPT, "11 bar": KEPT, "22 kg": KEPT}),
    "a unit of another size": column("rating", size, {"750 W": KEPT, "4000 W": KEPT}),
    "a sign": column("share", lambda n: n % 9 / 100, {"0.05%": 0.05, "0.06999999999999999%": 0.07}),
    "hundredths": column("share", lambda n: n % 9 / 100, {"5%": 0.05, "7%": 0.07}),
    "money": column("cost", lambda n: 900 + 7 * n, {"$1,250.50": 1250.5, "$990": 990}),
    "marks": column("cost", size, {"4-*": 4, "11*": 11, "22+": KEPT, "<4": KEPT, "4-11": KEPT}),
    "rooms": column("room", lambda n: 100 + n % 30, {"101A": KEPT, "102A": KEPT, "113A": KEPT}),
    "no usual unit": column(
        "volume", lambda n: f"{n % 5 + 1}{[' l', ' L', ' litres'][n % 3]}", None
    ),
    "a usual unit": column(
        "load", lambda n: f"{n % 9} kW", {"4 KW": "4 kW", "5kw": "5 kW", "5 W": KEPT}
    ),
    "no number": column("flow", size, {"N/A": None, "-": None, -9999: None}),
    "a value that is owed": column("flow", size, {"TBC": KEPT}),
    "no category": column("maker", maker, {"n/a": None, "?": None, "None": KEPT}),
    "Namibia": column("land", lambda n: ["DE", "FR", "ZA"][n % 3], {"NA": KEPT}),
    "does not apply": column("gas", lambda n: ["R32", "N/A", "R290"][n % 3], {}),
    "quotes": column(
        "note",
        lambda n: f"note {n * 7919} of {maker(n)}",
        {"O''Neil": "O'Neil", '2"" valve': '2" valve', "12'' pipe": KEPT, "``Now'' is": KEPT},
    ),
    "padding": column("maker", maker, {" Siemens": "Siemens", "Belimo\u00a0": "Belimo"}),
    "a suffix": column("maker", maker, {f"{each}-*": each for each in MAKERS[:3]}),
    "a copy": column("maker", maker, {f"{each} (copy)": each for each in MAKERS[:3]}),
    "a remark": column("maker", maker, {f"{each} (spare)": KEPT for each in MAKERS[:3]}),
    "versions": column("release", lambda n: f"1.{n % 12}", {"2.0b": KEPT, "1.2.3": KEPT}),
    "grades": column(
        "grade", lambda n: "ABC"[n % 3], dict.fromkeys(["A-", "B-", "C-", "A+"], KEPT)
    ),
    "case": column("maker", maker, {"SIEMENS": "Siemens", "belimo": "Belimo"}),
    "prefixes": column("unit", lambda n: ["MW", "kV", "A"][n % 3], {"mW": KEPT, "KV": "kV"}),
    "flags": column("spare", lambda n: "YN"[n % 2], {"yes": "Y", "NO": "N"}),
    "garbled": column("maker", maker, {"MÃ¼ller": "Müller", "B&amp;R": "B&R"}),
    "misspellings": column(
        "maker",
        maker,
        {
            "Grundfoss": "Grundfos",
            "Seimens": "Siemens",
            "Danfos": "Danfoss",
            "Honeywel": "Honeywell",
        }
        | {"Belino": "Belimo", "Schn.": "Schneider", "Sauter": KEPT},
    ),
    "one lookalike": column(
        "kind", lambda n: ["Pump", "Heater"][n % 2], {"Sump": KEPT, "Header": KEPT}
    ),
    "sizes": column("pipe", lambda n: f"DN{n % 4 + 2}0", {f"DN{n}5": KEPT for n in range(1, 8)}),
    "codes": column(
        "tag", tag, {"p-2001": "P-2001", "OLD7": KEPT} | {f"P{by}2002": "P-2002" for by in " _."}
    ),
    "one odd code": column("tag", tag, {"P_2002": KEPT}),
    "vowel signs": column("name", lambda n: ["कमल", "सुनील"][n % 2], {"कोमल": KEPT, "सोनल": KEPT}),
    "symbols": column(
        "limit", lambda n: ["≤5", "$10", '30"'][n % 3], dict.fromkeys(["≥5", "£10", "30'"], KEPT)
    ),
    "ratings": column(
        "rating", lambda n: ["AA", "BBB", "BB"][n % 3], dict.fromkeys(["AA-", "BBB-", "BB-"], KEPT)
    ),
    "other tails": column(
        "supply", lambda n: f"{n % 20} VAC", {"24 VDC": KEPT, "12 vac": "12 VAC"}
    ),
    "streets": column("street", lambda n: f"{n} Main Street", {"58 Main Road": KEPT}),
    "a plural": column("age", lambda n: f"{n % 20 + 2} years", {"1 year": KEPT}),
    "long ids": column("sim", lambda n: f"8944612693310309{n:04}", {"89446126933103096309F": KEPT}),
    "multipliers": column("sales", lambda n: n % 90, {f"{n}0 million": KEPT for n in (2, 4, 7)}),
    "months among years": column(
        "age", lambda n: n % 90, {f"{n} months": KEPT for n in range(2, 12)}
    ),
    "a sign for none": column("protein", lambda n: ["-", "1+", "-", "2+"][n % 4], {}),
    "a price of nines": column("price", lambda n: n % 30 * 100 + 99, {9999: KEPT}),
    "code": column("line", lambda n: f"line {n}", {'name="" # 257': KEPT, "f''(x)": KEPT}),
    "inflections": column(
        "job",
        lambda n: ["Enfermera", "Profesor", "Carl", "Daniel", "Ivanov"][n % 5],
        dict.fromkeys(["Enfermero", "Profesora", "Carla", "Daniela", "Ivanova"], KEPT),
    ),
    "booleans": column("spare", lambda n: n % 2 == 0, {"Yes": True, "n": False}),
    "long texts": column("dna", lambda n: "ACGT" * (60 + n), {"1" * 3000: KEPT}),
    "zeros": column("zip", lambda n: f"{n * 311 + 1000:05}", {"1844": "01844"}),
    "a hostile name": column("a`'|\\ b", maker, {"SIEMENS": "Siemens", "belimo;": "Belimo"}),
}


@pytest.mark.parametrize("case", COLUMNS)
def test_a_column_comes_into_its_usual_form(tmp_path, case):
    name, values, odd = COLUMNS[case]
    _, fixes = mended(tmp_path, [{name: value} for value in [*values, *(odd or ())]])
    if odd is None:
        assert fixes == {(n, name): int(value[0]) for n, value in enumerate(values)}
    else:
        wanted = enumerate(odd.values(), len(values))
        assert fixes == {(n, name): new for n, new in wanted if new is not KEPT}


def test_a_mark_that_most_cells_have_does_not_spread(tmp_path):
    rows = [{"maker": maker(n) + "-*" * (n % 7 > 1)} for n in range(300)]
    assert mended(tmp_path, rows)[1] == {(n, "maker"): maker(n) for n in range(300) if n % 7 > 1}


def test_a_copy_fills_the_placeholders(tmp_path):
    updates = [
        {"op": "vertex", "id": f"r{n}", "label": "Room", "attrs": {"floor": n % 7}}
        for n in range(40)
    ]
    for n in range(300):
        floor = "n/a" if n % 50 == 3 else n % 40 % 7
        updates.append(
            {"op": "vertex", "id": f"s{n}", "label": "Sensor", "attrs": {"floor": floor}}
        )
        updates.append({"op": "edge", "src": f"s{n}", "label": "in", "dst": f"r{n % 40}"})
    discover(loaded([updates], Inputs()), path := tmp_path / "found.rules", Goals(focus=["floor"]))
    fixes = {event["vertex"]: event["new"] for event in fix(path, updates)}
    assert fixes == {f"s{n}": n % 40 % 7 for n in range(3, 300, 50)}


def register(count=600):
    """Two sites have one name. Each has its contractor, but a few jobs go to a specialist."""
    r, rows = random.Random(5), []
    towns = ["Aberdeen", "Bradford", "Carlisle", "Dundee", "Exeter", "Falkirk", "Glasgow", "Hull"]
    for n in range(count):
        site = r.randrange(16) if n % 100 else 16
        row = {"site": f"S{site:02}", "name": f"{'NESW'[site % 16 // 4] * 3} {maker(site % 4)}"}
        row |= {"town": towns[site // 2 % 7 if site < 16 else 7], "contractor": maker(site * 5)}
        rows.append(row | ({"contractor": maker(site * 5 % 6 == 0)} if n % 41 == 7 else {}))
    return rows


def test_a_clean_register_gets_no_fix_and_its_exceptions_are_reported(tmp_path):
    rules, fixes = mended(tmp_path, register())
    assert fixes == {}
    assert rules["town_by_site"].fixes and "town_by_name" not in rules
    assert not rules["contractor_by_site"].fixes
    assert "15 values" in rules["contractor_by_site"].remark


def test_slips_and_blanks_are_mended_among_true_exceptions(tmp_path):
    rows, wanted = register(), {}
    for n in range(3, 600, 41):
        wanted[n, "town"], rows[n]["town"] = rows[n]["town"], [None, "N/A"][n % 2]
        right = wanted[n + 1, "contractor"] = rows[n + 1]["contractor"]
        rows[n + 1]["contractor"] = right[: n % 3 + 1] + "qq" + right[n % 3 + 3 :]
    assert mended(tmp_path, rows)[1] == wanted


def test_values_that_stray_into_several_attributes_are_put_back(tmp_path):
    r, rows, wanted = random.Random(8), [], {}
    for n in range(900):
        site, model = r.randrange(24), r.randrange(18)
        rows.append(
            {"site": site, "county": f"{maker(site)}shire", "model": model, "maker": maker(model)}
        )
        for name in ("county", "maker") if n % 25 == 3 else ():
            others = sorted({row[name] for row in rows} - {rows[n][name]})
            wanted[n, name], rows[n][name] = rows[n][name], r.choice(others)
    assert mended(tmp_path, rows)[1] == wanted


def test_a_blank_that_one_kind_of_row_has_is_not_filled(tmp_path):
    rows = [row | {"state": "gone" if n % 20 == 1 else "here"} for n, row in enumerate(register())]
    rows = [row | {"town": None} if row["state"] == "gone" else row for row in rows]
    rules, fixes = mended(tmp_path, rows)
    assert fixes == {} and "x.town is not null" in rules["town_by_site"].where


@pytest.mark.parametrize(("answer", "count"), [("yes", 15), ("no", 0), ("skip", 0)])
def test_answers_on_cells_decide_a_doubtful_rule_and_are_kept(tmp_path, answer, count):
    asked, path = [], tmp_path / "answers.csv"
    answers = Answers(path, lambda question: asked.append(question.words) or answer)
    assert len(mended(tmp_path, register(), answers=answers, focus=["contractor"])[1]) == count
    assert len(asked) == {"yes": 3, "no": 1, "skip": 6}[answer]
    assert asked[0].startswith("Should contractor be `")
    assert (
        len(mended(tmp_path, register(), answers=Answers(path), focus=["contractor"])[1]) == count
    )


def test_an_amount_implies_its_flag(tmp_path):
    r, rows = random.Random(6), []
    for _ in range(1500):
        has_child, land = r.random() < 0.5, r.randrange(8)
        rows.append({"child": "NY"[has_child], "land": land, "allowance": has_child * land * 100})
    wrong = [n for n, row in enumerate(rows) if row["allowance"]][::300]
    for n in wrong:
        rows[n]["child"] = "N"
    assert mended(tmp_path, rows)[1] == {(n, "child"): "Y" for n in wrong}


def reports(source):
    """A third of what is said of each trip is wrong or missing."""
    r, rows, right = random.Random(7), [], {}
    for trip in range(40):
        times = {name: f"{r.randrange(24)}:{r.randrange(10, 60)}" for name in ("a", "b", "c")}
        for n in range(15):
            said = {
                k: r.choice([None, f"{r.randrange(24)}:00", *[v] * 4]) for k, v in times.items()
            }
            right |= {(len(rows), k): v for k, v in times.items() if said[k] != v}
            rows.append({"trip": f"T{trip}", "by": source(n), **said})
    return rows, right


def test_reports_that_often_disagree_lower_the_confidence(tmp_path):
    rows, right = reports(lambda n: f"feed {'abcdefghijklmno'[n]}")
    rules, fixes = mended(tmp_path, rows)
    assert rules["a_by_trip"].is_adapted and "from each by" in rules["a_by_trip"].notice
    assert fixes.items() <= right.items() and len(fixes) > 0.9 * len(right)
    assert mended(tmp_path, rows, adapts=False)[1] == {}
    fixes = mended(tmp_path, rows, adapts=False, confidence=0.5)[1]
    assert fixes.items() <= right.items() and len(fixes) > 0.9 * len(right)
    # What differs from day to day is no error.
    assert mended(tmp_path, reports(lambda n: f"2026-03-{n + 10}")[0])[1] == {}


def test_with_no_better_rule_a_weak_one_reports_until_the_user_says_that_the_data_is_dirty(
    tmp_path,
):
    r = random.Random(9)
    rows = [{"model": n % 18, "maker": maker(n if n % 5 else r.randrange(6))} for n in range(900)]
    rules, fixes = mended(tmp_path, rows)
    assert fixes == {} and rules["maker_by_model"].is_adapted
    wanted = {(n, "maker"): maker(n) for n, row in enumerate(rows) if row["maker"] != maker(n)}
    assert mended(tmp_path, rows, adapts=False, confidence=0.7)[1] == wanted


def test_the_command_says_that_it_lowered_the_confidence(tmp_path):
    rows, _ = reports(lambda n: f"feed {'abcdefghijklmno'[n]}")
    with (table := tmp_path / "trips.csv").open("w", newline="") as file:
        writer = csv.DictWriter(file, rows[0])
        writer.writeheader()
        writer.writerows(rows)
    done = starclean("discover", table, "--out", tmp_path / "found.rules", "--focus", "trips")
    assert "the confidence was lowered" in done.stdout
    assert "confidence was lowered" in (tmp_path / "found.rules").read_text()
    assert check(tmp_path / "found.rules", table)
