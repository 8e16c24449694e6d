"""Discovery finds the star patterns and regular paths that a graph was made by, and no harm."""

import sys
from pathlib import Path

import pytest

from starclean.pipeline import fix
from starclean.pipeline.api import loaded
from starclean.pipeline.discovery.mining import discover
from starclean.pipeline.discovery.search import Goals
from starclean.storage.reading.inputs import Inputs

with pytest.MonkeyPatch.context() as patch:
    patch.setattr(sys, "path", [str(Path(__file__).parents[2]), *sys.path])
    from benchmarks.accuracy.planted import KINDS, Plant, planted, rules_in


def found_in(updates, path, **goals):
    """Rules on edges and on duplicates are left out."""
    goals.setdefault("focus", sorted({name for each in updates for name in each.get("attrs", ())}))
    return discover(loaded([updates], Inputs()), path, Goals(**goals)).rules


def fixes_by(path, plant):
    return {(e["vertex"], e["attr"]): e["new"] for e in fix(path, plant.updates)}


@pytest.mark.parametrize("kind", KINDS)
def test_a_planted_rule_is_found_alone_and_not_by_chance(tmp_path, kind):
    plant, path = planted(kind, 300), tmp_path / "found.rules"
    assert not found_in(plant.shuffled(), path)
    rules = found_in(plant.updates, path)
    assert rules_in(path) == KINDS[kind].rules
    fixes = fixes_by(path, plant)
    assert fixes.items() <= plant.right.items()
    if all(rule.kind == "copy" for rule in rules):
        assert fixes == plant.right


@pytest.mark.parametrize("mode", ["auto", "manual"])
def test_a_copy_leaves_the_values_that_another_attribute_accounts_for(tmp_path, mode):
    plant, path = Plant(400, 1), tmp_path / "found.rules"
    for zone in range(40):
        plant.add(f"z{zone}", "Zone", setpoint=zone % 9)
    for n in range(400):
        is_odd = n % 21 == 3
        attrs = {"setpoint": (n % 40 + is_odd) % 9, "mode": mode if is_odd else "auto"}
        plant.link(plant.add(f"t{n}", "Thermostat", **attrs), "in", f"z{n % 40}")
    found_in(plant.updates, path)
    assert len(fixes_by(path, plant)) == (19 if mode == "auto" else 0)


@pytest.mark.parametrize("kind", ["three edges", "a copy at any depth"])
def test_a_sample_keeps_the_limbs(tmp_path, kind):
    plant, path = planted(kind, 2000), tmp_path / "found.rules"
    [rule] = found_in(plant.updates, path, sample=200)
    assert (rules_in(path), rule.support) == (KINDS[kind].rules, 2000 - len(plant.right))


def test_of_two_that_belong_together_neither_is_overwritten(tmp_path):
    plant, path = Plant(300, 1), tmp_path / "found.rules"
    for n, zone in enumerate(plant.some(1)):
        plant.link(plant.subject(n, "Pump", "zone", zone), "has", f"m{n}")
        plant.add(f"m{n}", "Motor", zone=zone)
    [rule] = found_in(plant.updates, path)
    assert (rule.then, rule.fixes) == ("x.zone = y.zone", False)


def test_a_column_that_names_a_vertex_leads_to_it(tmp_path):
    plant, path = Plant(300, 1), tmp_path / "found.rules"
    units = plant.some(15)
    for m, unit in enumerate(units):
        plant.add(f"m{m}", "Model", unit=unit)
    for n in range(plant.size):
        m = plant.r.randrange(len(units))
        plant.subject(n, "Asset", "unit", units[m], model=f"m{m}")
    [rule] = (each for each in found_in(plant.updates, path) if each.kind == "copy")
    assert (rule.where, rule.then) == (["x.model = y.id"], "x.unit = y.unit")
    assert not rule.fixes  # nothing tells a wrong unit from a wrong model


def test_a_value_that_is_one_of_several_is_only_reported(tmp_path):
    plant, path = Plant(300, 1), tmp_path / "found.rules"
    channels = plant.some(10)
    for g, channel in enumerate(channels):
        plant.add(f"g{g}", "Gateway", channel=channel)
    for n in range(plant.size):
        near = plant.r.sample(range(len(channels)), 2)
        for g in near:
            plant.link(f"x{n}", "hears", f"g{g}")
        plant.subject(n, "Sensor", "channel", channels[near[0]])
    [rule] = found_in(plant.updates, path)
    assert (rule.then, rule.fixes) == ("some x.channel = y.channel", False)
