"""Discovery finds the rules that generated data was made by, and no others."""

import json
import random

import pytest
from harness import only_mosquitto

from starclean.pipeline import InputError, check, fix
from starclean.pipeline.api import loaded
from starclean.pipeline.discovery.mining import discover
from starclean.pipeline.discovery.search import Goals
from starclean.storage.reading.inputs import Inputs


def vertex(name, label, /, **attrs):
    return {"op": "vertex", "id": name, "label": label, "attrs": attrs}


def plant(count):
    r, updates = random.Random(1), [vertex(f"m{n}", "Model", unit="CKF"[n % 3]) for n in range(6)]
    warmth = [r.uniform(0, 40) for _ in range(count)]
    for n in range(count):
        model, room = r.randrange(6), n // 6
        attrs = {"unit": "CKF"[model % 3], "t": round(warmth[room] + r.uniform(-0.5, 0.5), 2)}
        attrs |= {"dice": r.randrange(6), "ok": r.random() < 0.96}
        attrs |= {"unit": f"?{n}", "t": 99.5} if n % 50 == 7 else {}
        updates += [vertex(f"s{n}", "Sensor", **attrs), vertex(f"r{room}", "Room")]
        updates += [
            {"op": "edge", "src": f"s{n}", "label": k, "dst": d}
            for k, d in (("in", f"r{room}"), ("is a", f"m{model}"))
        ]
    return updates


def table(shuffled=False):
    """zip gives city, which gives land. A city has several zips, and `type` has only slips."""
    r, rows = random.Random(2), []
    for n in range(600):
        code = r.randrange(24)
        row = {
            "key": n,
            "zip": code,
            "city": f"c{code // 2}",
            "land": f"l{code // 6}",
            "type": "pressure gauge",
        }
        row |= {"mostly": "a" if r.random() < 0.95 else "b", "left": n % 4, "right": n // 4 % 3}
        row |= {"sum": n % 4 + n // 4 % 3, "nearly": code if code else r.choice([0, 99])}
        slip = r.choice(["city", "land", "type"])
        at = n // 20 % len(text := row[slip])
        typed = f"{text[:at]}z{text[at + 1 :]}" if slip == "type" else f"{text}{'*' * (at + 1)}"
        rows.append(row | ({slip: typed} if n % 20 == 0 else {}))
    for name in rows[0] if shuffled else ():
        for row, value in zip(rows, r.sample([row[name] for row in rows], len(rows)), strict=True):
            row[name] = value
    return [vertex(n, "Row", **row) for n, row in enumerate(rows)]


def found_in(updates, tmp_path, **goals):
    return discover(loaded([updates], Inputs()), tmp_path / "found.rules", Goals(**goals)).rules


def test_a_table_gives_a_minimal_cover_that_repairs_it(tmp_path):
    rules = {rule.name for rule in found_in(table(), tmp_path)}
    assert {"land_by_city", "sum_by_left_and_right", "type_spellings", "zip_by_nearly"} <= rules
    assert len(rules & {"city_by_zip", "city_by_nearly"}) == 1
    unwanted = ("mostly", "key", "land_by_zip", "zip_by_city", "nearly_by_zip")
    assert [name for name in rules if name.startswith(unwanted) or "by_key" in name] == []
    fixes = fix(tmp_path / "found.rules", table())
    assert [event["vertex"] for event in fixes] == sorted(str(n) for n in range(0, 600, 20))
    assert "// support 600, confidence 1.000" in (tmp_path / "found.rules").read_text()


def test_shuffled_columns_give_no_dependency(tmp_path):
    assert {rule.kind for rule in found_in(table(shuffled=True), tmp_path)} == {"format"}


@pytest.mark.parametrize("sample", [5000, 300])
def test_a_graph_gives_copies_tolerances_and_ranges_counted_on_all_of_it(tmp_path, sample):
    rules = {rule.name: rule for rule in found_in(plant(1200), tmp_path, sample=sample)}
    assert set(rules) == {"unit_of_model", "t_by_room", "t_range"}
    assert (rules["unit_of_model"].support, rules["unit_of_model"].confidence) == (1176, 0.98)
    broken = [
        e["subject"]
        for e in check(tmp_path / "found.rules", plant(1200))
        if e["rule"] == "t_by_room"
    ]
    assert {f"s{n}" for n in range(7, 1200, 50)} <= set(broken) and len(broken) < 30


def test_focus_and_time(tmp_path):
    assert {rule.target for rule in found_in(table(), tmp_path, focus=["Row.land"])} == {"land"}
    with pytest.raises(InputError, match="did you mean `land`"):
        found_in(table(), tmp_path, focus=["lnad"])
    assert discover(loaded([table()], Inputs()), tmp_path / "none", Goals(seconds=0)) == ([], True)
    assert not (tmp_path / "none").exists()


@pytest.mark.parametrize("known", [0, 30])
def test_duplicates_between_two_sources(tmp_path, known):
    r, updates = random.Random(3), []
    words = ["".join(r.choices("abcdefghij", k=6)) for _ in range(3000)]
    for n in range(90):
        name, line = " ".join(r.sample(words, 3)), r.randrange(5)
        updates.append(vertex(f"a{n}", "Asset", name=name, line=line))
        other = name.upper()[:-2] if n < 80 else " ".join(r.sample(words, 3))
        updates.append(vertex(f"b{n}", "Order", name=other, line=line))
    matches = [(f"b{n}", f"a{n}") for n in range(known)]
    [rule] = found_in(updates, tmp_path, matches=matches)
    assert rule.where[0] == "x.line = y.line" and len([*tmp_path.glob("*.json")]) == 1
    assert rule.fixes == bool(known)
    path = tmp_path / "found.rules"
    path.write_text(path.read_text().replace("\nfix none", ""))
    merged = {(event["vertex"], event["new"]) for event in fix(tmp_path / "found.rules", updates)}
    assert merged <= {(f"b{n}", f"a{n}") for n in range(80)} and len(merged) >= 76


def test_copies_with_one_key_and_matches_that_no_rule_explains(tmp_path):
    updates = [vertex(n, "Row", serial=1000 + n // 3, kind=n % 2) for n in range(90)]
    [rule] = found_in(
        updates, tmp_path, focus=["id"], matches=[(f"{n}", f"{n + 1}") for n in (0, 1, 9, 10)]
    )
    assert (rule.where, rule.support, rule.confidence) == (["x.serial = y.serial"], 90, 1)
    assert not found_in(
        updates, tmp_path, focus=["id"], matches=[("0", "1"), ("3", "4"), ("6", "50")]
    )


def test_versions_are_no_slips_and_times_have_no_range(tmp_path):
    r = random.Random(4)
    rows = [
        {
            "fw": f"2.4.{1 if n % 12 else n % 5}",
            "ts": 1.7e9 + r.random(),
            "hours": n * 1.5,
            "co2": r.randint(400, 900),
        }
        for n in range(300)
    ]
    rules = found_in([vertex(n, "Row", **row) for n, row in enumerate(rows)], tmp_path)
    assert [rule.name for rule in rules] == ["co2_range"]


@only_mosquitto
def test_the_store_of_a_running_daemon(site):
    client, out = site.start("rule r match (x) then x.id is not null"), site.folder / "site.rules"
    client.send(json.dumps(plant(300)).encode())
    client.settle()
    assert "--force" in site.command("discover", "--out", out).stderr
    result = site.command("discover", "--out", out, "--force")
    assert result.stdout.startswith("Wrote 3 rules") and "Sensor: copies" in result.stderr
    site.reload()
    site.wait_for_log("reloaded: 3 rules")
    assert site.api("status")["violations"]["unit_of_model"] == 6
