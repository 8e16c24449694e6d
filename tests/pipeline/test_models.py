"""Functions that run outside the kernels."""

import json
import math
import os

import numpy as np
import pytest
from harness import only_mosquitto, reading, starclean, told

from starclean.pipeline import InputError, check, fix, parse_rules
from starclean.pipeline.engine import Engine
from starclean.pipeline.explain.vertex import explain
from starclean.pipeline.models import memo, statistics
from starclean.pipeline.rules.syntax import Function
from starclean.storage.messages.updates import convert

CODE = """
calls = []
def half(n):
    return {13: "text", 14: None}.get(n, 1 / (n - 12) and n / 2)
def sums(left, right):
    calls.append(len(left))
    return [a + b for a, b in zip(left, right)]
"""


def extra(module):
    return __import__(module) if os.environ.get("CI") else pytest.importorskip(module)


def vertices(**columns):
    rows = enumerate(zip(*columns.values(), strict=True))
    return [
        {"op": "vertex", "id": n, "attrs": dict(zip(columns, row, strict=True))} for n, row in rows
    ]


def value_is(call, low, high, functions=(), source="<rules>", **attrs):
    rules = parse_rules(
        f"rule r match (x) then {call} between {low} and {high}", source, (), functions
    )
    other = parse_rules(f"rule r match (x) then {call} > {high}", source, (), functions)
    graph = {"op": "vertex", "id": "v", "attrs": attrs}
    return not check(rules, graph) and bool(check(other, graph))


def test_the_built_in_measures(tmp_path):
    assert value_is("jaro_winkler('MARTHA', x.b)", 0.9611, 0.9612, b="MARHTA")
    assert value_is("qgram('AB-12', x.b)", 1, 1, b="ab12")
    assert value_is("qgram('abcd', x.b)", 2 / 6, 2 / 6, b="abce")
    assert value_is("distance(48.8566, 2.3522, x.n, x.e)", 343_500, 343_600, n=51.5074, e=-0.1278)
    assert value_is("distance(0, 179, x.n, x.e)", 222_390, 222_391, n=0, e=-179)
    statistics.save(
        statistics.counted(["red car", "red bus", "blue car", "red"], "words"), tmp_path / "c"
    )
    red, car, van = (math.log(1 + 4 / count) for count in (3, 2, 1))
    cosine = red**2 / math.hypot(red, car) / math.hypot(red, van)
    call, source = "tfidf('Red car', x.b, 'c')", str(tmp_path / "r")
    assert value_is(call, cosine - 1e-9, cosine + 1e-9, source=source, b="van, red")
    wrong = parse_rules("rule r match (x) then distance(x.a, 0, 0, 0) < 1e9")
    assert [e["subject"] for e in check(wrong, vertices(a=[1, 91, "1", None]))] == ["1", "2"]
    with pytest.raises(InputError, match=r"`tfidf` cannot be loaded: .*none: cannot read"):
        check(parse_rules("rule r match (x) then tfidf(x.a, x.a, 'none') > 0"), [])


def test_calls_are_batched_cached_and_made_last(tmp_path, monkeypatch):
    monkeypatch.setattr(memo, "_FIRST_ROWS", 4)
    (tmp_path / "own_code.py").write_text(CODE)
    monkeypatch.syspath_prepend(tmp_path)
    text = "rule r match (x), (y) where sums(x.a, y.a) = 7 and x.a > y.a then x.id = y.id"
    engine = Engine(parse_rules(text, functions=[Function("sums", "python", "", "own_code:sums")]))
    [events] = engine.steps([convert(vertices(a=[n % 8 for n in range(80)]))])
    calls = __import__("own_code").calls
    assert sum(event["type"] == "violation" for event in events) == 40
    assert sum(calls) == 8 * 7 // 2 and len(calls) <= 2


def test_an_onnx_model(tmp_path):
    extra("onnxruntime")
    from onnx import TensorProto, helper, numpy_helper, save

    rows, out = (
        helper.make_tensor_value_info(n, TensorProto.FLOAT, [None, w])
        for n, w in (("in", 2), ("out", 1))
    )
    weights = numpy_helper.from_array(np.array([[2], [1]], np.float32), "w")
    graph = helper.make_graph(
        [helper.make_node("MatMul", ["in", "w"], ["out"])], "g", [rows], [out], [weights]
    )
    save(
        helper.make_model(graph, ir_version=8, opset_imports=[helper.make_opsetid("", 13)]),
        tmp_path / "m",
    )
    rules = parse_rules(
        "rule r match (x) then own(x.a, 0.5) < 5",
        functions=[Function("own", "onnx", str(tmp_path / "m"))],
    )
    assert [e["subject"] for e in check(rules, vertices(a=[2, 2.25, "x", None]))] == ["1", "2"]


def test_embeddings_from_a_folder(tmp_path):
    tokenizers = extra("tokenizers")
    from onnx import TensorProto, helper, numpy_helper, save

    words = {"[UNK]": 0, "pump": 1, "pumpe": 2, "fan": 3}
    model = {"type": "WordLevel", "vocab": words, "unk_token": "[UNK]"}
    settings = {"version": "1.0", "model": model, "pre_tokenizer": {"type": "Whitespace"}}
    (tmp_path / "tokenizer.json").write_text(json.dumps(settings))
    assert tokenizers.Tokenizer.from_file(str(tmp_path / "tokenizer.json"))
    table = numpy_helper.from_array(np.array([[1, 1], [1, 0], [1, 0.1], [0, 1]], np.float32), "t")
    ids = helper.make_tensor_value_info("input_ids", TensorProto.INT64, [None, None])
    out = helper.make_tensor_value_info("out", TensorProto.FLOAT, [None, None, 2])
    graph = helper.make_graph(
        [helper.make_node("Gather", ["t", "input_ids"], ["out"])], "g", [ids], [out], [table]
    )
    save(
        helper.make_model(graph, ir_version=8, opset_imports=[helper.make_opsetid("", 13)]),
        tmp_path / "model.onnx",
    )
    text = "rule r match (x), (y) where means(x.a, y.a) > 0.9 then x.id = y.id"
    rules = parse_rules(text, functions=[Function("means", "embedding", str(tmp_path))])
    found = fix(rules, vertices(a=["pump", "fan", "pumpe pump", "pump fan", 7]))
    assert [(event["vertex"], event["new"]) for event in found] == [("2", "0")]


@only_mosquitto
def test_a_failing_model_is_reported_and_stops_nothing(site):
    (site.folder / "code.py").write_text(CODE)
    models = "".join(
        f'[models.{name}]\nkind = "python"\npath = "code.py"\nfunction = "{name}"\n'
        for name in ("half", "gone")
    )
    site.config.write_text(site.config.read_text() + models)
    client = site.start(
        "rule a match (s) then half(s.value) < 4 rule b match (s) then gone(s.value) < 4"
    )
    client.send([reading(f"s{n}", n) for n in (2, 12, 13, 14, 20)])
    client.settle()
    assert told(client.events) == [(1, "open", "s20")]
    problems = " ".join(site.api("status")["problems"])
    assert "`half` has failed on" in problems and "`gone` cannot be loaded" in problems
    assert "ZeroDivisionError" in site.log and "not a number" in site.log
    assert site.metrics()["model_failures_total"] == 2 + 5 and site.get("/readyz")[0] == 200
    result = starclean("check", site.folder / "site.rules", os.devnull, "--config", site.config)
    assert result.returncode == 2 and "`gone` cannot be loaded" in result.stderr


def test_a_count_is_shown_as_it_was_written():
    engine = Engine(parse_rules("rule r match (x) then count(x.a) = 1"))
    [events] = engine.steps([convert(vertices(a=[7, 7.0, 8]))])
    assert [event["values"] for event in events] == [{"x.a": 7}, {"x.a": 7}]
    assert explain(engine, "0")["violations"][0]["then"] == "count(x.a) = 1"


def test_a_function_that_never_works_is_no_clean_result():
    rules = parse_rules(
        "rule r match (x) then own(x.a) < 1",
        functions=[Function("own", "python", "", "math:atan2", False)],
    )
    with pytest.raises(InputError, match="TypeError"):
        check(rules, vertices(a=[1, 2]))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("where own(x.a) > 1 then x.id = y.id", "under .models."),
        ("where tfidf(x.a, y.a, x.b) > 1 then x.id = y.id", "file of counts"),
        ("where count(x.a) < y.a then x.id = y.id", "whole number"),
        ("best r.a then x.id = y.id", "can only read"),
        ("best x.a then x.a = 1", "two variables"),
        ("best x.a then x.id = y.id fix certain", "not trusted"),
        ("at most 1 then x.id = y.id", "from 2"),
        ("at most 3 then x.a = y.a", "size of an entity"),
    ],
)
def test_a_misused_addition_is_explained(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_rules(f"rule r match (x)-[:e]->(r), (y) {text}")
