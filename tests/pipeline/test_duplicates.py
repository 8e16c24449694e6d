"""Discovery finds duplicates in clusters, tells them from look-alikes, and heeds labels."""

import itertools
import json
import random
from collections import defaultdict

import pytest
from harness import starclean

from starclean.pipeline import InputError, check, fix
from starclean.pipeline.api import loaded
from starclean.pipeline.discovery.answers import Answers, Question, Topic
from starclean.pipeline.discovery.duplicates import blocking, probe
from starclean.pipeline.discovery.mining import discover
from starclean.pipeline.discovery.search import Goals
from starclean.pipeline.rules.parser import parse_rules
from starclean.storage.reading.inputs import Inputs


def vertex(name, label=None, /, **attrs):
    return {"op": "vertex", "id": name, "attrs": attrs} | ({"label": label} if label else {})


def words(r, count):
    return " ".join("".join(r.choices("abcdefghijklmnopqrstuvw", k=6)) for _ in range(count))


def copies(sizes, label="Part"):
    """The part of an id before its dot is the entity."""
    r, updates = random.Random(1), []
    for entity, size in enumerate(sizes):
        name, maker = words(r, 4), words(r, 2)
        for copy in range(size):
            at = r.randrange(len(name))
            slipped = f"{name[:at]}{name[at + 1 :]}" if copy else name
            updates.append(vertex(f"{entity}.{copy}", label, name=slipped, maker=maker))
    return updates


def bank_of_pumps(count=120):
    names = (f"{100 + n // 2}{'AB'[n % 2]}" for n in range(count))
    return [
        vertex(f"{n}.0", "Pump", tag=f"P-{name}", name=f"Feed pump {name}", hall=f"H{n // 30}")
        for n, name in enumerate(names)
    ]


def found_in(updates, tmp_path, **goals):
    goals = Goals(focus=["id"], **goals)
    return discover(loaded([updates], Inputs()), tmp_path / "found.rules", goals).rules


def entities(updates, tmp_path):
    path, found = tmp_path / "found.rules", defaultdict(set)
    path.write_text(path.read_text().replace("\nfix none", ""))
    for event in fix(path, updates):
        found[event["new"]] |= {event["vertex"], event["new"]}
    return {frozenset(each) for each in found.values()}


def true_entities(updates):
    found = defaultdict(set)
    for update in updates:
        found[update["id"].partition(".")[0]].add(update["id"])
    return {frozenset(each) for each in found.values() if len(each) > 1}


@pytest.mark.parametrize("sizes", [[20, 9, 5, 5, 3, 3, 2, 2, *[1] * 20], [2] * 4 + [1] * 100])
def test_clusters_of_any_size_and_a_few_pairs(tmp_path, sizes):
    [rule] = found_in(updates := copies(sizes), tmp_path)
    assert not rule.fixes and rule.support == sum(n * (n - 1) // 2 for n in sizes)
    assert entities(updates, tmp_path) == true_entities(updates)


def test_two_tables_with_other_columns_that_each_hold_duplicates(tmp_path):
    updates = copies([5] * 20)
    for update in updates:
        if update["id"][-1] in "01":
            update.update(label="Order", attrs={"text": " ".join(update["attrs"].values())})
    rules = found_in(updates, tmp_path)
    assert {rule.name for rule in rules} >= {"same_order_part", "same_part"}
    assert entities(updates, tmp_path) == true_entities(updates)


def test_rows_that_only_have_much_in_common(tmp_path):
    r = random.Random(2)
    sites = [{"site": words(r, 2), "street": words(r, 2), "town": words(r, 1)} for _ in range(20)]
    sources = [words(r, 1) for _ in range(6)]
    rows = enumerate(itertools.product(sites, sources))
    assert not found_in([vertex(n, "Row", **s, source=by) for n, (s, by) in rows], tmp_path)
    assert not found_in(bank_of_pumps(), tmp_path)


def test_many_labels_are_kinds_unless_two_are_named(tmp_path):
    updates = copies([9] * 20)
    for update in updates:
        update["label"] = f"Point{update['id'][-1]}"
    assert not found_in(updates, tmp_path)
    goals = Goals(focus=["Point0", "Point1"])
    rules = discover(loaded([updates], Inputs()), tmp_path / "found.rules", goals).rules
    assert [rule.name for rule in rules] == ["same_point0_point1"]


def test_a_serial_number_finds_the_few_duplicates_among_look_alikes(tmp_path):
    r, updates = random.Random(3), bank_of_pumps()
    for n, update in enumerate(updates):
        update["attrs"]["serial"] = "n/a" if n % 8 == 7 else f"SN-{r.randrange(10**8)}"
    for n in 0, 10, 20, 30:
        attrs = updates[n]["attrs"]
        again = {"tag": f"NEW{r.randrange(10**5)}", "serial": attrs["serial"].replace("-", " ")}
        updates.append(vertex(f"{n}.1", "Pump", **attrs | again))
    assert found_in(updates, tmp_path)
    assert entities(updates, tmp_path) == true_entities(updates)


def test_a_large_table_is_sampled_and_its_rule_gets_a_key(tmp_path, monkeypatch):
    monkeypatch.setattr(probe, "_MOST_OF_A_SMALL_TABLE", 50)
    monkeypatch.setattr(probe, "_DRAWN", 80)
    monkeypatch.setattr(blocking, "QUICK_PAIRS", 1000)
    updates = copies([6] * 20 + [1] * 60)
    [rule] = found_in(updates, tmp_path)
    assert rule.where[0] == "x.maker = y.maker" and "about" in rule.remark
    assert entities(updates, tmp_path) == true_entities(updates)


def test_few_or_partial_matches_do_not_mislead(tmp_path, caplog):
    updates = copies([5] * 12 + [1] * 20)
    [free] = found_in(updates, tmp_path)

    def rule_with(pairs):
        [rule] = found_in(updates, tmp_path, matches=[*pairs])
        assert rule.where == free.where
        return rule

    assert not rule_with(("0.0", f"0.{n}") for n in range(1, 5)).fixes
    assert not rule_with((f"{n}.0", f"{n}.1") for n in range(12)).fixes
    assert rule_with((f"{n // 5}.0", f"{n // 5}.{n % 5}") for n in range(30)).fixes
    assert not caplog.text
    strangers = rule_with((f"{n}.0", f"{n + 1}.0") for n in range(12, 32, 2))
    assert "finds only 0 of 10 known matches, so it misses most" in strangers.remark
    assert "find only 0 of the 10 known matches" in caplog.text


def test_answers_overrule_the_data(tmp_path):
    """A pump and its motor look like duplicates, but for a word."""
    r, updates = random.Random(4), []
    for n in range(60):
        name, line = words(r, 4), words(r, 2)
        updates.append(vertex(f"{n}.0", "Asset", name=f"{name} pump", line=line))
        if n < 20:
            updates.append(vertex(f"{n}.1", "Asset", name=f"{name.upper()} pump", line=line))
        elif n < 40:
            updates.append(vertex(f"m{n}.0", "Asset", name=f"{name} {words(r, 1)}", line=line))
    assert found_in(updates, tmp_path)[0].support == 40

    def truthful(question):
        return "yes" if question.topic.vertex[:-1] == question.topic.other[:-1] else "no"

    [asked] = found_in(updates, tmp_path, answers=Answers(tmp_path / "a.csv", truthful))
    [again] = found_in(updates, tmp_path, answers=Answers(tmp_path / "a.csv"))
    assert asked.text() == again.text() and asked.fixes
    assert entities(updates, tmp_path) == true_entities(updates)


def test_asking_at_the_terminal_and_seeing_the_entities(tmp_path):
    updates = copies([3] * 10)
    for update in updates:
        update["attrs"]["note"] = "[red]\x1b[2J"
    (tmp_path / "parts.jsonl").write_text("\n".join(map(json.dumps, updates)))
    discovery = "discover", "parts.jsonl", "--focus", "id", "--out", "found.rules", "--force"
    said = starclean(*discovery, "--ask", cwd=tmp_path, input="what?\ny\ns\nY\n").stdout
    assert "[red]\\x1b[2J" in said and "\x1b" not in said
    assert "Saved 3 answers in found.answers.csv" in said and "into 10 entities" in said
    shown = starclean("resolve", "found.rules", "parts.jsonl", cwd=tmp_path)
    assert "10 entities" in shown.stdout and "`fix none`" in shown.stderr

    asked = []
    answers = Answers(tmp_path / "found.answers.csv", lambda q: asked.append(q.topic) or "no")
    earlier = {*answers._given}
    rules = found_in(updates, tmp_path, answers=answers)
    assert asked and earlier.isdisjoint(asked) and not any(rule.fixes for rule in rules)
    assert not found_in(updates, tmp_path, answers=Answers(ask=lambda _: "no"))


def test_the_file_of_answers_keeps_text_as_text(tmp_path):
    path, topic = tmp_path / "a.csv", Topic("value", "=1+1", "a,b", "'-x", 'say "hi"\nthere')
    assert Answers(path, lambda _: "no").to(Question(topic, "?", [])) is False
    assert ",'=1+1," in path.read_text() and Answers(path).of_kind("value") == {topic: False}
    path.write_text(path.read_text() + "same,a,,,b,perhaps")
    with pytest.raises(InputError, match=r"a.csv:4: an answer is yes, no or skip"):
        Answers(path)


def test_joined_passes_over_missing_values():
    rule = parse_rules("rule r match (x) then joined(x.a, x.b, x.c, x.d) = 'pump 2 true'")
    updates = [vertex("p", a="pump", c=2.0, d=True), vertex("q", a="pump"), vertex("r", e=1)]
    assert [event["subject"] for event in check(rule, updates)] == ["q", "r"]
    with pytest.raises(InputError, match="at most 12 arguments"):
        parse_rules(f"rule r match (x) then joined({'x.a, ' * 12}x.b) = ''")


def test_matches_do_not_confirm_a_rule_whose_other_pairs_are_relatives(tmp_path):
    r, updates = random.Random(2), []
    for n in range(300):
        person = {
            "name": words(r, 2),
            "phone": f"0113 {r.randrange(10**7):07}",
            "street": words(r, 2),
        }
        updates.append(vertex(f"{n}.0", "Person", **person))
        other = person | ({"name": f"{words(r, 1)} {person['name'][7:]}"} if n >= 30 else {})
        updates += [vertex(f"{n}.1", "Person", **other)] * (n < 60)
    assert found_in(updates, tmp_path, matches=[(f"{n}.0", f"{n}.1") for n in range(30)])
    merged = {event["vertex"] for event in fix(tmp_path / "found.rules", updates)}
    assert merged <= {f"{n}.1" for n in range(30)}
