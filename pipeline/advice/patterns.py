"""Arrows that point the wrong way, and patterns that fit nowhere."""

from collections.abc import Iterator
from dataclasses import replace

from ..rules.spelling import edge_in_rule, vertex_in_rule
from ..rules.syntax import EDGE, HOPS, Apply, Constant, PatternEdge, Read, Rule, anonymous, walk
from .reads import forbids_its_pattern, inner_scope, judged_by, needed_to_judge
from .survey import Survey, fits
from .wording import Finding, quoted, vertex_with


def wrong_arrows(rule: Rule, survey: Survey) -> Iterator[Finding]:
    if forbids_its_pattern(rule) or rule.predicts:
        return
    yield from _turned(rule, needed_to_judge(rule), survey)
    unwanted = _unwanted(rule)
    for part in (part for part in rule.parts if part not in unwanted):
        if part.over and part.over.labels[-1][1]:
            yield from _turned(inner_scope(rule, part), [], survey)
        elif part.link and part.operator in (EDGE, HOPS):
            names = [read.variable for read in part.arguments if isinstance(read, Read)]
            near, far = [*names, anonymous(-1)][:2]
            labels = {near: rule.labels[near], far: rule.labels.get(far, part.link.far_label)}
            src, dst = (near, far) if part.link.outward else (far, near)
            edges = (PatternEdge(src, part.link.route, dst),)
            if all(labels.values()):
                yield from _turned(replace(rule, labels=labels, edges=edges), [], survey)


def _unwanted(rule: Rule) -> set[object]:
    """Return the parts that the rule may hope never to find in the data."""
    found: set[object] = set()
    for part in rule.parts:
        match part:
            case Apply("not" | "is null"):
                found.update(walk(part))
            case Apply("<" | "<=", (Apply("count") as count, _)):
                found.add(count)
            case Apply("=", (Apply("count") as count, Constant(0))):
                found.add(count)
    return found


def _turned(rule: Rule, needed: list[Read], survey: Survey) -> Iterator[Finding]:
    """If the pattern fits nowhere, try it with an edge turned round, or all with one label."""
    if not rule.edges or fits(survey.places(rule, needed)):
        return
    alike = [[e for e in rule.edges if e.label == edge.label] for edge in rule.edges]
    for turned in [*([edge] for edge in rule.edges), *(some for some in alike if some[1:])]:
        edges = tuple(replace(e, src=e.dst, dst=e.src) if e in turned else e for e in rule.edges)
        if fits(survey.places(replace(rule, edges=edges), needed)):
            edge = turned[0]
            written, found = _written(rule, edge), _written(rule, edge, outward=False)
            text = f"{written} finds nothing, because the data has that arrow only the other way "
            cause = "arrow", rule.labels[edge.src], edge.label, rule.labels[edge.dst]
            yield Finding(cause, f"{text}round: {found}")
            return


def _written(rule: Rule, edge: PatternEdge, *, outward: bool = True) -> str:
    src, dst = (vertex_in_rule(end, rule.labels[end]) for end in (edge.src, edge.dst))
    return quoted(src + edge_in_rule(edge.label, outward=outward) + dst)


def no_match(rule: Rule, survey: Survey) -> Iterator[Finding]:
    """Say why a rule whose names are all in the data has nothing to judge."""
    labelled = {variable: survey.labelled(label) for variable, label in rule.labels.items()}
    if forbids_its_pattern(rule) or rule.predicts or not fits(labelled):
        return
    if not any(rule.labels.values()):  # such a rule is for whichever vertices it suits
        return
    if not fits(survey.places(rule)):
        for edge in rule.edges:
            if not all(
                end.any() for end in survey.ends(edge, labelled[edge.src], labelled[edge.dst])
            ):
                cause = "edge", rule.labels[edge.src], edge.label, rule.labels[edge.dst]
                text = f"nothing matches, because the data has no {_written(rule, edge)}"
                yield Finding(cause, text)
                return
        text = "nothing matches, because the edges of the pattern never occur together in the data"
        yield Finding(("pattern", rule.edges, *rule.labels.values()), text)
    elif (read := judged_by(rule)) in needed_to_judge(rule) and read:
        label, has = rule.labels[read.variable], survey.having(read.attribute)
        others = has & survey.labelled(None)
        # If only vertices without a label have it, they are what is missing from the inventory.
        if (
            not (has & labelled[read.variable]).any()
            and (others := others & survey.has_label).any()
        ):
            text = (
                f"nothing is judged, because no {vertex_with(label)} has {quoted(read.attribute)}"
            )
            owner = survey.graph.labels_of(int(others.argmax()))[0]
            text += f"; the data has that attribute under the label {quoted(owner)}"
            yield Finding(("owner", label, read.attribute), text)
