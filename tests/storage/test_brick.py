"""The Brick pack finds the same faults, whichever of Brick's names a model uses."""

import itertools
import re

import pytest
from harness import CONFIGS

from starclean.pipeline import check, parse_rules
from starclean.storage.reading.inputs import Inputs
from starclean.storage.reading.options import ReadOptions

PREFIXES = """@prefix b: <https://brickschema.org/schema/Brick#> . @prefix : <urn:site#> .
@prefix rec: <https://w3id.org/rec#> . @prefix old: <https://brickschema.org/schema/1.1/Brick#> .
"""
NAMES = {
    "AHU": "b:AHU b:Air_Handling_Unit b:Air_Handler_Unit b:RTU b:Pre-Cooling_Air_Unit old:PAU",
    "VAV": "b:VAV b:Variable_Air_Volume_Box b:RVAV b:Variable_Air_Volume_Box_With_Reheat",
    "FCU": "b:FCU b:Fan_Coil_Unit b:Wall_Fan_Coil_Unit",
    "Floor": "b:Floor b:Storey b:Basement rec:Level rec:MezzanineLevel",
    "Room": "b:Room b:Office b:Private_Office b:Server_Room rec:Room rec:ConferenceRoom",
}
# For each rule that names a class: the classes of :x, :y and :z, and a fault whose subject is :x.
FAULTS = {
    "room_on_one_floor": ("Room Floor Floor", ":x b:isPartOf :y, :z ."),
    "floor_has_room_alone": ("Room Floor Floor", ":y b:hasPart :x . :z b:hasPart :x ."),
    "vav_has_one_ahu": ("VAV AHU AHU", ":y b:feeds :x . :z b:feeds :x ."),
    "point_of_one_vav": ("Point VAV VAV", ":y b:hasPoint :x . :z b:hasPoint :x ."),
    "point_of_one_fcu": ("Point FCU FCU", ":y b:hasPoint :x . :z b:hasPoint :x ."),
    "point_in_one_room": ("Point Room Room", ":y b:isLocationOf :x . :z b:isLocationOf :x ."),
    "vav_feeds_no_ahu": ("VAV AHU Point", ":x b:feeds :y ."),
    "room_feeds_nothing": ("Room Point Point", ":x b:feeds :y ."),
    "room_holds_no_floor": ("Room Floor Point", ":x b:hasPart :y ."),
    "ahu_is_no_location": ("AHU Point Point", ":x b:isLocationOf :y ."),
}


@pytest.fixture
def model(tmp_path):
    def write(text):
        (path := tmp_path / "model.ttl").write_text(PREFIXES + text)
        return path

    return write


def found(path):
    return sorted((e["rule"], e["subject"]) for e in check(CONFIGS / "brick.rules", path))


@pytest.mark.parametrize("rule", FAULTS)
def test_a_fault_is_found_once_under_every_mix_of_names(model, rule):
    classes, fault = FAULTS[rule]
    choices = [NAMES.get(name, f"b:{name}").split() for name in classes.split()]
    lines = []
    for number, (x, y, z) in enumerate(itertools.product(*choices)):
        line = f":x a {x} . :y a {y} . :z a {z} . {fault}"
        for name in "xyz":
            line = line.replace(f":{name}", f":{name}{number}")
        lines.append(line)
    assert found(model("\n".join(lines))) == sorted((rule, f"x{n}") for n in range(len(lines)))


def test_the_faults_cover_every_rule_that_names_a_class():
    text = (CONFIGS / "brick.rules").read_text()
    rules = dict(re.findall(r"^rule (\w+)\n(.*)", text, re.MULTILINE))
    assert len(rules) == len(parse_rules(text))
    classes = {name: re.findall(r"\(\w*:(\w+)\)", body) for name, body in rules.items()}
    assert {name for name, some in classes.items() if some} == set(FAULTS)
    assert set().union(*classes.values()) == set(NAMES)


def test_a_sound_model_has_no_fault(model):
    text = """
    :fresh a b:DOAS ; b:feeds :ahu .
    :ahu a b:AHU, b:Air_Handling_Unit ; b:feeds :vav .
    :vav a b:RVAV ; b:feeds :office ; b:hasPoint :t . :t a b:Temperature_Sensor .
    :first a b:Storey ; b:hasPart :office, :stairs . :second a rec:Level ; b:hasPart :stairs .
    :office a b:Office ; b:isLocationOf :t . :stairs a rec:Stairwell .
    """
    assert found(model(text)) == []


@pytest.mark.parametrize(
    ("types", "label", "rdf_type"),
    [
        ("b:AHU", "AHU", "AHU"),
        ("b:Air_Handling_Unit", ["Air_Handling_Unit", "AHU"], "Air_Handling_Unit"),
        ("b:Air_Handling_Unit, b:AHU", ["AHU", "Air_Handling_Unit"], "AHU Air_Handling_Unit"),
        ("b:Office, b:Library", ["Library", "Office", "Room"], "Library Office"),
        ("b:Rooftop_Unit", ["Rooftop_Unit", "AHU"], "Rooftop_Unit"),
        ("b:Rooftop", ["Rooftop", "Floor"], "Rooftop"),
        ("b:CAV", "CAV", "CAV"),
        ("b:Level", "Level", "Level"),
        (":Library", "Library", "Library"),
    ],
)
def test_the_short_name_is_added_beside_the_stated_types(model, types, label, rdf_type):
    [[vertex]] = Inputs(ReadOptions()).updates(model(f":x a {types} ."))
    assert (vertex["label"], vertex["attrs"]["rdf_type"]) == (label, rdf_type)
