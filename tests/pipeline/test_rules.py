import contextlib
import random
import re

import pytest
from harness import EXAMPLES

from starclean.pipeline import InputError, parse_rules
from starclean.pipeline.planner.plan import plan_rule
from starclean.pipeline.rules.syntax import Constant, PatternEdge, Read


def test_keywords_are_not_reserved_and_backticks_quote():
    [rule] = parse_rules(
        "RULE match MATCH (some:then)<-[:in]-(`a``b`:`Air handler`) // a comment\n"
        "WHERE some.and = 'it''s // \\'C:\\d' THEN some some.where <> `a``b`.`°C` FIX NONE"
    )
    assert (rule.name, rule.quantifier, rule.fix) == ("match", "some", "none")
    assert rule.labels == {"some": "then", "a`b": "Air handler"}
    assert rule.edges == (PatternEdge("a`b", "in", "some"),)
    assert rule.where[0].arguments == (Read("some", "and"), Constant("it's // 'C:\\d"))
    assert rule.then.arguments == (Read("some", "where"), Read("a`b", "°C"))


@pytest.mark.parametrize(
    ("text", "value"),
    [("-5", -5), ("-9223372036854775808", -(2**63)), (".5", 0.5), ("1e3", 1e3), ("True", True)],
)
def test_literals(text, value):
    [rule] = parse_rules(f"rule r match (x) then x.a<{text}")
    assert repr(rule.then.arguments[1]) == repr(Constant(value))


# ‸ is where the caret must point.
@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("rule r\n  ‸mtach (x) then x.a = 1", "did you mean `match`?"),
        ("rule r match (x)\n\t‸wehre x.a = 1 then x.a = 1", "did you mean `where`?"),
        ("rule r match (x) then mostyl ‸x.a = 1", "did you mean `mostly`?"),
        ("rule r match (x) then x.a = 1 fix certian‸", "did you mean `certain`?"),
        ("rule r match (x) then value ‸< 1", "variable.value"),
        ("rule r match (x) then x.temp-c ‸< 1", "backticks"),
        ('‸{"op": "vertex"}', "looks like data"),
        ("rule r match (x) then x.a =‸= 1", "a single ="),
        ("rule r match (x) then x.a = ‸'open\n", "close the quote"),
        ("rule r match (x) where x.unit = C ‸then x.a = 1", "text as 'C'"),
        ("rule r match (x) where x.a = null ‸then x.a = 1", "`is null`"),
        ("rule r match (x) then x.a =‸\n\n", "the end of the file"),
        ("‸# note\nrule r match (x) then x.a = 1", "starts with //"),
        ("rule my‸-rule match (x) then x.a = 1", "backticks"),
        ("rule r match (x)-‸->(y) then x.a = 1", "-[:label]->"),
        ("rule r match (x)-[‸in]->(y) then x.a = 1", "-[:label]->"),
        ("rule r match (x)-[:in]-‸(y) then x.a = 1", "-[:label]->"),
        ("rule r match (x:A ‸{a: 1}) then x.a = 1", "`where`"),
        ("rule r match (x) then abs(x.a ‸< 1", "`)` missing"),
        ("rule r match (x:A), (x:‸B) then x.a = 1", "two labels"),
        ("rule r match (room) then ‸rom.a = 1", "did you mean `room`?"),
        ("rule r match (s:Sensor) then ‸Sensor.a = 1", "did you mean `s`?"),
        ("rule r match (x) then ‸levenstein(x.a, x.b) < 1", "did you mean `levenshtein`?"),
        ("rule r match (x) then ‸abs(x.a, 1) < 1", "takes 1 argument"),
        ("rule r match (x) then 1 ‸= 1", "names no variable"),
        ("rule r match (x)-[:e]->(y), (z) then x.a = y.a + ‸z.a", "at most two"),
        ("rule r match (x), (y), (‸z) then x.a = 1", "at most two unconnected parts"),
        ("rule r match (x) then x.a < 1 fix ‸certain", "needs a plain"),
        ("rule r match (x) then mostly x.a = 1 fix ‸certain", "needs a plain"),
        ("rule r match (x) then x.a = ‸9223372036854775808", "64 bits"),
        ("rule r match (x) then x.a = ‸1e999", "too large"),
        ("rule r match (x) then x.a < 1 for ‸5", "30s, 5m"),
        ("rule r match (x) then x.a < 1 for ‸0.5s", "whole number of seconds"),
        ("rule r match (x) then ‸avg(x.a, 0s) < 1", "needs a duration"),
        ("rule r match (x) then ‸age(x.a) < x.b", "compared with a duration"),
        ("rule r match (x) then x.a ‸= previous(x.a) fix certain", "never trusted"),
        ("rule r match (x) then x.a = 1 fix ‸cheapest", "`around x`"),
        ("rule r match (x)-[:e]->(y) around x then x.a ‸< y.a", "`x.a = y.b`"),
        ("rule r match (x)-[:e now]->(y) then x.a ‸= 1", "with a window"),
        ("rule r match (x)-[:e ‸within 0..-1h]->(y) then x.a = 1", "ends before it starts"),
        ("rule r match (x) then ‸avg(x.a, 10) < 1", "needs a duration"),
        ("rule r match (x) then ‸mean(x.a, 10m) < 1", "`avg`"),
        ("rule r match (x) then ‸count(x.a, 10m) < 1", "samples("),
        ("rule r match (x) then age(x‸) < 1m", "name the attribute"),
        ("rule r match (x) then x.a < 1 for ‸1h30m", "90m"),
        ("rule r match (x) where x.a < 1 ‸for 5m then x.b = 1", "after the predicate"),
        ("rule r match (x) where x.a = 1 ‸around x then x.b = 1", "after the pattern"),
        ("rule r match (a)-[:e]->(b)-[:e]->(c) then a.v = c.v fix ‸cheapest", "`around b`"),
        ("rule r match (x)-[:in|‸:on]->(y) then x.a = 1", "only the first"),
        ("rule r match (x) then exists((x)-[:in]->())‸", "leave out `exists`"),
        ("rule r match (x) then (x)-[:in]->(‸r:Room)", "(:Room)"),
        ("rule r match (x)-[:e now]->(y) then (x)-[:f within 2h‸]->(y)", "0..2h"),
        ("rule r match (x)-[:e now]->(x)\nthen (x)-[:f within 0..0]->(x) confidence ‸80", "0.8"),
        ("rule r match (x) where x.a = 1 ‸|| x.a = 2 then x.b = 1", "with `or`"),
        ("rule r match (x) where x.running ‸then x.b = 1", "x.a = true"),
        ("rule r match (x) where not x.running ‸then x.b = 1", "x.a = true"),
        ("rule r match (x) then x.a in ‸(1, 2)", "square brackets"),
        ("rule r match (x) then x.a in [‸]", "at least one"),
        ("rule r match (x) then x.a in [1, ‸x.b]", "x.a = y.b or"),
        ("rule r match (x) then x.a ‸like 'AHU%'", "starts with"),
        ("rule r match (x) then x.a not ‸contains 'b'", "before the whole"),
        ("rule r match (x) then x.a is ‸true", "compare with ="),
        ("rule r match (x) then x.a ‸=~ '(a'", "missing )"),
        ("rule r match (x) then x.a ‸=~ '(?=a)'", "look-ahead"),
        ("rule r match (x) then x.a ‸=~ x.b", "in quotes"),
        (f"rule r match (x) then x.a ‸=~ '{'a' * 1001}'", "1,000 characters"),
        ("rule r match (x) where hour() < 18‸:00 then x.a = 1", "whole number"),
        ("rule r match (x) where hour ‸< 18 then x.a = 1", "hour()"),
        ("rule r match (x) then abs(x.a) <= 5‸%", "0.05 * x.a"),
        ("rule r match (x)-[:f]->(y) then x.a = ‸sum(y.a)", "over neighbours write sum(y.a over"),
        ("rule r match (x) then ‸max(x.a, x.b) < 1", "greatest(x.a, x.b)"),
        ("rule r match (x)-[:f]->(y) then ‸count(y.id) >= 2", "count(y over"),
        ("rule r match (x)-[:f]->(y) then ‸sum(y.a over (x)-[:f]->(y)) < 1", "one new variable"),
        ("rule r match (x) then ‸sum(y.a over (y)-[:f]->(x)) < 1", "does not start at"),
        ("rule r match (x), (z) then sum(y.a * ‸z.a over (x)-[:f]->(y)) < 1", "only read"),
        ("rule r match (x) then sum(‸y over (x)-[:f]->(y)) < 1", "y.value over"),
        ("rule r match (x) then ‸mean(y.a over (x)-[:f]->(y)) < 1", "`avg`"),
        ("rule r match (x) then ‸count((x)-[:f]->()) > 1", "count(y over"),
        ("rule r match (x) then x.a = ‸sum(y.a over (x)-[:f]->(y)) fix certain", "only trusted"),
        ("rule r match (x) then ‸avg(x.a * x.b, 5m) < 1", "one attribute"),
        ("rule r match (x) then avg(‸max(x.a, 1m), 5m) < 1", "inside a window"),
        ("rule r match (x) then ‸quantile(x.a, 5m, 90) < 1", "0.9"),
        ("rule r match (x) then x.a = 1 or coalesce(‸age(x.a), 0) < 5", "age(x.a) <= 5m"),
        ("rule r match (x) then x.a = 1 severity ‸high", "info, warning or critical"),
        ("rule r match (x) then x.a = 1 fix none ‸fix x.a = 1", "twice"),
        ("rule r match (x), (y) then x.a = y.a fix x.a = ‸y.a", "only read `x`"),
        ("rule r match (x) then x.a = 1 clear ‸5m", "clear after"),
        ("rule r match (x) then x.a = 1 message 'It is {‸y.a}'", "no variable `y`"),
        ("rule r match (x) then x.a = 1 message 'It is {a‸}'", "{x.a}"),
        ("rule r match (x) then x.a = 1 message 'It is ‸{x.a'", "brace"),
        ("rule r match (x) where x.on = true then hour() ‸< 5", "where hour() >= 18"),
        ("rule r match (x) then x.a = 1 message '{x.a‸:.1f}'", "round(x.a, 1)"),
        ("rule r match (x) then x.a = 1 ‸xor x.b = 1", "and not (P and Q)"),
        ("rule r match (x) then x.a in [null‸]", "`is null`"),
        ("rule r match (x) then x.a = 1 fix null‸", "x.a = null"),
        ("rule r match (x) where x.a = 'a' or 'b' ‸then x.b = 1", "in ['a', 'b']"),
        ("rule r match (x) then count(‸* over (x)-[:f]->(y)) > 1", "count(y over"),
        ("rule r match (x) then 0 < x.a ‸< 5", "two values at a time"),
        ("rule r match (x) then x.a = 1 clear after ‸5", "30s, 5m"),
        ("rule r match (x) then ‸len(x.a) = 1", "there are abs"),
        ("rule ‸truth match (x) then x.a = 1", "ground truth"),
        ("rule r match (x) then x.a = 1\nrule ‸r match (x) then x.a = 1", "already a rule"),
    ],
)
def test_errors_give_the_place_a_caret_and_a_mend(text, words):
    before = text[: text.index("‸")].split("\n")
    with pytest.raises(InputError) as error:
        parse_rules(text.replace("‸", ""), "site.rules")
    head, source, caret, hint = str(error.value).split("\n")
    assert head.startswith(f"site.rules:{len(before)}:{len(before[-1]) + 1}: ")
    assert source[: caret.index("^")].split() == before[-1][-70:].split()
    assert hint.startswith("hint: ") and words in head + hint


@pytest.mark.parametrize(
    "text", ["", "// nothing\n", "rule r match (x) then x.a = 1" + " + 1" * 5000]
)
def test_empty_and_enormous_rules_are_refused(text):
    with pytest.raises(InputError, match=r"no rule|nested"):
        parse_rules(text)


def test_damaged_rules_give_only_clean_errors():
    r = random.Random(1)
    tokens = re.findall(r"\w+|\s+|.", (EXAMPLES / "site.rules").read_text())
    for _ in range(500):
        damaged = list(tokens)
        for _ in range(r.randint(1, 3)):
            damaged[r.randrange(len(tokens))] = r.choice([*tokens, *"`'\"\\\0\x1b²٣", ""])
        with contextlib.suppress(InputError):
            assert all(plan_rule(rule).stars for rule in parse_rules("".join(damaged)))


def test_a_path_through_a_room_is_two_stars_with_a_bucket_key():
    rules = parse_rules((EXAMPLES / "site.rules").read_text())
    plan = plan_rule(next(rule for rule in rules if rule.name == "same_device"))
    assert [star.variables for star in plan.stars] == [["x", "g"], ["y", "g"]]
    assert [star.key for star in plan.stars] == [[Read("x", "kind")], [Read("y", "kind")]]
    assert (plan.shared, [predicate.operator for predicate in plan.cross]) == (["g"], ["<="])
