"""A rule's plan in words, for `starclean plan`."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace

from ...kernels.match import cells
from ..execution.scoring import listing
from ..operators.aggregates.pairing import Pairings
from ..operators.predictions.predictions import Predictions
from ..operators.registry import Rewritten
from ..planner.bundles import Bundle, Bundler, Mode, Traffic
from ..planner.canonical_stars import canonical_stars
from ..planner.plan import Plan, StarPlan, plan_rule
from ..planner.predicate_order import PredicateOrder
from ..rules.forms import Deduction, Equality, Merge, Tolerance, form_of
from ..rules.routes import is_unbounded
from ..rules.spelling import (
    duration_in_rule,
    edge_in_rule,
    expression_in_rule,
    fix_in_rule,
    message_in_rule,
    name_in_rule,
    vertex_in_rule,
)
from ..rules.syntax import Apply, Expression, Read, Rule, variables_of

_EACH_PAIR = "each pair of vertices that the path joins, which can be many"
_INDEXES = {
    cells.BY_EDITS: "on the pieces that texts within the edit distance must share",
    cells.BY_WORDS: "on each text's rarest words",
    cells.BY_TOKENS: "on each text's rarest tokens",
    cells.BY_POSITION: "on squares of the Earth's surface",
    cells.BY_BAND: "on intervals as wide as the band",
}


def describe(rules: Sequence[Rule]) -> Iterator[list[str]]:
    """Yield a paragraph for each rule, then one for each bundle that a start begins with."""
    plain = Rewritten(rules)
    paired = plain.operator(Pairings).paired
    first = [
        replace(listing(rule, rule.best), name=f"candidates of {rule.name}") for rule in paired
    ]
    scores = {each.name: rule.best for each, rule in zip(first, paired, strict=True) if rule.best}
    written = {rule.name: rule for rule in rules}
    rules = [*first, *plain.rules]
    plans = [plan_rule(rule) for rule in rules]
    stars = {
        rule.name: canonical_stars(rule, plan) for rule, plan in zip(rules, plans, strict=True)
    }
    in_order = [star for name in sorted(stars) for star in stars[name]]
    bundler = Bundler(in_order, Traffic(1, {}), PredicateOrder(rules).pass_rate)
    bundles = bundler.bundles(Mode.GREEDY)
    numbers = {star: number for number, bundle in enumerate(bundles, 1) for star in bundle}
    for rule, plan in zip(rules, plans, strict=True):
        lines = [*_rule(rule, plan, [numbers[star] for star in stars[rule.name]], scores)]
        yield [*lines, *_consequence(written.get(rule.name, rule), is_joined=bool(plan.path))]
    for rule in plain.operator(Predictions).rules:
        yield [f"rule {name_in_rule(rule.name)}", f"  predicts   {expression_in_rule(rule.then)}"]
    for number, bundle in enumerate(bundles, 1):
        yield [f"bundle {number}", *_bundle(bundle, bundler)]


def _bundle(bundle: Bundle, bundler: Bundler) -> Iterator[str]:
    for rule, stars in itertools.groupby(bundle, lambda star: star.rule.name):
        sides = " and ".join(str(star.side + 1) for star in stars)
        yield f"  star{'s' if 'and' in sides else ' '}      {sides} of {name_in_rule(rule)}"
    apart = sum(bundler.size((star,)) for star in bundle)
    yield f"  work       {bundler.size(bundle)} steps and predicates a centre; {apart} unbundled"


def _rule(
    rule: Rule, plan: Plan, bundles: Sequence[int], scores: dict[str, Expression]
) -> Iterator[str]:
    yield f"rule {name_in_rule(rule.name)}"
    for number, star in enumerate(plan.stars, 1):
        yield f"  star {number}     {_star(rule, star)}, in bundle {bundles[number - 1]}"
        yield from (f"    where    {expression_in_rule(predicate)}" for predicate in star.filters)
    if len(plan.stars) == 2:
        sides = zip(*(star.key for star in plan.stars), strict=True)
        key = [_vertex(rule, variable) for variable in plan.shared]
        key += [f"{expression_in_rule(own)} = {expression_in_rule(other)}" for own, other in sides]
        key += (
            [" and ".join(_vertex(rule, e.variable) for e in plan.path) + ", along the path"]
            if plan.path
            else []
        )
        yield f"  bucket key {', '.join(key) or 'none'}"
        yield from (f"    where    {expression_in_rule(predicate)}" for predicate in plan.cross)
        if plan.index and plan.index.has_cells:
            when = ", once the buckets are crowded" if key else ""
            yield f"  index      {_INDEXES[plan.index.method]}{when}"
        yield f"  stage 2    {_method(plan)}"
        votes = rule.fix != "none" and isinstance(form_of(rule), Equality | Tolerance)
        is_sorted = plan.sorts_buckets or (plan.ranges and plan.ranges.then and not votes)
        if not (key or is_sorted or (plan.index and plan.index.has_cells)):
            yield "  warning    this compares all pairs; join the stars on a vertex or an equality"
    if rule.name in scores:
        yield f"  best       {expression_in_rule(scores[rule.name])}, for `choice` and `chosen`"


def _consequence(rule: Rule, *, is_joined: bool) -> Iterator[str]:
    if rule.centre:
        yield f"  around     {name_in_rule(rule.centre)}: compares the sets of its leaves' values"
    if rule.lasts_s:
        yield f"  for        {duration_in_rule(rule.lasts_s)}: `lasted` marks who is past that"
    for call in dict.fromkeys(part for scope in rule.scopes for part in scope.parts):
        if method := _kept_as(call):
            yield f"  keeps      {expression_in_rule(call)}: {method}"
    for edge in (edge for edge in rule.edges if is_unbounded(edge.label) and not is_joined):
        yield f"  keeps      {edge_in_rule(edge.label, outward=True)}: {_EACH_PAIR}"
    if rule.clears_s:
        yield f"  clears     after {duration_in_rule(rule.clears_s)} in which the rule is kept"
    if rule.severity != "warning" or rule.message:
        yield f"  reports    {': '.join(filter(None, [rule.severity, message_in_rule(rule)]))}"
    yield f"  fixes      {_fixes(rule)}"


def _kept_as(call: Apply) -> str | None:
    """Say what an operator keeps for a part of a rule, where its cost is not plain to see."""
    if call.over:
        return "a running summary for each start, which a reading changes by one number"
    if call.is_of_calendar:
        return "a value for each vertex, which changes with the engine's clock"
    if call.link and is_unbounded(call.link.route):
        if len(call.arguments) == 1:
            return "one way to the nearest end for each vertex"
        return _EACH_PAIR if len(variables_of(call)) == 2 else "the vertices that lie on a cycle"
    return None


def _method(plan: Plan) -> str:
    if plan.sorts_buckets:
        return "sorts each bucket: n log n"
    if plan.index and plan.index.has_sketches:
        return "tests each pair of a bucket that sketches do not rule out: n^2"
    if plan.ranges and plan.ranges.then:
        return "sorts each large bucket, and counts the partners by their ranges"
    if plan.ranges:
        return "sorts each large bucket, and tests the pairs that are in range"
    return "tests each pair of a bucket: n^2"


def _fixes(rule: Rule) -> str:
    form = form_of(rule)
    if rule.fix == "cheapest":
        return "what its predicates read, at the least cost"
    if rule.fix == "none" or rule.centre:
        return "nothing"
    if rule.assignment:
        return fix_in_rule(rule.assignment)
    if form is None:
        return "nothing: no value follows from this form of `then`"
    how = "from trusted facts" if rule.fix == "certain" else "by vote"
    if isinstance(form, Deduction):
        return f"adds {expression_in_rule(rule.then)}" + f", {how}" * (rule.fix == "certain")
    if isinstance(form, Merge):
        return f"merges, {how}" if rule.fix == "certain" else "merges"
    return f"{expression_in_rule(Read(rule.subject, form.attribute))}, {how}"


def _star(rule: Rule, star: StarPlan) -> str:
    text, end = _vertex(rule, star.centre), star.centre
    for hop in star.hops:
        text += "" if hop.parent == end else f", {_vertex(rule, hop.parent)}"
        text += edge_in_rule(hop.label, outward=hop.outward) + _vertex(rule, hop.variable)
        end = hop.variable
    return text


def _vertex(rule: Rule, variable: str) -> str:
    return vertex_in_rule(variable, rule.labels[variable])
