"""An explanation in words, for the terminal and the page alike."""

from collections.abc import Iterator
from typing import Any

from ...pipeline.explain.vertex import Explanation
from ...storage.errors import printable
from .events import (
    change_in_words,
    prediction_in_words,
    rounded,
    time_in_words,
    value_in_words,
    with_severity,
)

Part = dict[str, Any]

_NO_FIX = {
    "fix_none": "the rule says `fix none`",
    "no_form": "no value follows from this form of `then`",
    "trusted": "{attr} is trusted as it is",
    "rejected": "someone has rejected the fix of this value of {attr}",
    "untrusted": "the rule says `fix certain`, and no match reads only trusted values",
    "resolved": "once the other fixes are made, it no longer breaks the rule",
    "no_majority": "no other value of {attr} wins more than half of the votes",
    "no_value": "the rule's `fix` clause gives no new value",
    "doubtful": "all votes for {proposal} come from values that are in doubt themselves",
    "upheld": "this rule proposes {proposal}, but another has a majority for the present value",
    "not_deduced": "in the chase, another rule adds the edge, or this one has no match that counts",
    "not_cheapest": "with `around`, only `fix cheapest` fixes",
    "no_repair": "no repair mends it within the budget, and without changing a settled value",
    "conflict": "the proposals for {attr} differ",
    "premature": "this rule proposes {proposal}, but its `where` reads {awaited}, which waits"
    " for a fix too",
}


def with_account(found: Explanation) -> Explanation:
    """Add `account`: paragraphs, each a heading and then lines, which may be indented."""
    paragraphs = [_vertex(found), *map(_violation, found["violations"])]
    paragraphs += [_fix(fix) for fix in found["fixes"] if fix["attr"] != "id"]
    paragraphs += [_merge(found["merge"])] if found["merge"] else []
    paragraphs += [*map(_deduced, found["deduced"]), *map(_waiting, found["waiting"])]
    paragraphs += [*map(_clearing, found["clearing"]), *map(_prediction, found["predictions"])]
    paragraphs += [] if paragraphs[1:] else [iter(["No violation and no fix."])]
    paragraphs += [_aggregates(found["aggregates"])] if found["aggregates"] else []
    return found | {"account": [[printable(line) for line in lines] for lines in paragraphs]}


def _values(values: Part, *, bare: bool = False) -> str:
    return ", ".join(
        f"{name.partition('.')[2] if bare else name} = {value_in_words(value)}"
        for name, value in values.items()
    )


def _listed(names: list[str], count: int) -> str:
    return ", ".join(names) + (f" and {count - len(names):,} more" if count > len(names) else "")


def _vertex(found: Explanation) -> Iterator[str]:
    name = found["vertex"]
    yield name + (f" ({', '.join(found['labels'])})" if found["labels"] else "")
    if not found["exists"]:
        yield "It was deleted, or only an edge names it. Rules do not see it."
    if found["attrs"]:
        yield f"reported: {_values(found['attrs'])}"
    if found["truth"]:
        yield f"ground truth: {_values(found['truth'])}"
    unsent = [vertex["id"] for vertex in found["vertices"][1:] if not vertex["exists"]]
    if unsent:
        yield f"Rules do not see its edges with {', '.join(unsent)}: no such vertex was sent."


def _violation(violation: Part) -> Iterator[str]:
    yield f"Breaks {with_severity(violation['rule'], violation.get('severity'))}"
    if message := violation.get("message"):
        yield f"message: {message}"
    yield f"expected: {violation['then']}"
    if violation["values"]:
        yield f"found: {_values(violation['values'])}"
    for side, count in ("disagreeing", "disagree"), ("agreeing", "agree"):
        if partners := violation[side]:
            yield f"{count}s with {violation[count]:,}:"
            yield from (f"  {p['id']}: {_values(p['values'])}".removesuffix(": ") for p in partners)
            if violation[count] > len(partners):
                yield f"  and {violation[count] - len(partners):,} more"
    outcome = violation["outcome"]
    if outcome["reason"] == "repaired":
        yield "mended by:"
        yield from (f"  {change_in_words(fix)}" for fix in outcome["rests_on"])
    elif outcome["reason"] in _NO_FIX:
        value = outcome.get("proposal")
        proposal = "to remove the value" if value is None else value_in_words(value)
        awaited = " and ".join(outcome.get("waits_for", ()))
        cause = _NO_FIX[outcome["reason"]].format(
            attr=outcome.get("attr"), proposal=proposal, awaited=awaited
        )
        if outcome["reason"] == "doubtful" and _has_formula(outcome):
            cause = "the rule's `fix` reads a value that is in doubt itself"
        yield f"No fix: {cause}."
        if outcome["reason"] not in ("resolved", "untrusted"):
            yield from _ballots(outcome.get("ballots", []))
        yield from _grounds(outcome.get("rests_on", []))


def _has_formula(part: Part) -> bool:
    return bool(ballots := part.get("ballots")) and all("formula" in each for each in ballots)


def _fix(fix: Part) -> Iterator[str]:
    yield f"Fix: {change_in_words(fix)}"
    if fix["phase"] == "truth":
        yield "That is its ground truth."
    elif fix["phase"] == "cheapest":
        yield f"by {', '.join(fix['rules'])}, at a cost of {fix['cost']:.3g}"
        yield f"The repair is {fix['repair']}, and mends:"
        yield from (f"  {each['rule']} around {each['subject']}" for each in fix["mends"])
    else:
        yield f"by {', '.join(fix['rules'])}, {_round(fix)}"
    yield from _ballots(fix["ballots"])
    yield from _grounds(fix["rests_on"])


def _deduced(fix: Part) -> Iterator[str]:
    yield f"Fix: {change_in_words(fix)}"
    yield f"by {', '.join(fix['rules'])}, {_round(fix)}"
    yield _match(fix["match"])
    yield from _grounds(fix["rests_on"])


def _match(match: Part) -> str:
    return "match: " + ", ".join(f"{variable} = {name}" for variable, name in match.items())


def _waiting(part: Part) -> Iterator[str]:
    yield f"Breaks {part['rule']}, but not for long enough"
    yield f"since {time_in_words(part['since'])}; it opens at {time_in_words(part['opens'])}"


def _clearing(part: Part) -> Iterator[str]:
    yield f"Keeps {part['rule']} again, but its violation is still open"
    yield f"since {time_in_words(part['since'])}; it closes at {time_in_words(part['closes'])}"


def _aggregates(parts: list[Part]) -> Iterator[str]:
    yield "Over its neighbours"
    for part in parts:
        yield f"{part['aggregate']} = {value_in_words(rounded(part['value']))}"
        is_count = part["aggregate"].startswith("count(")
        for each in part["neighbours"]:
            share = "counted" if is_count else value_in_words(each["value"])
            yield f"  {each['id']}: {'passed over' if each['value'] is None else share}"
        if others := part["count"] - len(part["neighbours"]):
            yield f"  and {others:,} more"


def _prediction(event: Part) -> Iterator[str]:
    yield f"Predicted: {prediction_in_words(event)}"
    yield from map(_match, event["witnesses"])


def _round(part: Part) -> str:
    if _has_formula(part):
        return f"in round {part['round']}"
    phase = "certain fixes" if part["phase"] == "certain" else "voting"
    return f"in round {part['round']} of {phase}"


def _ballots(ballots: list[Part]) -> Iterator[str]:
    for ballot in ballots:
        if "formula" in ballot:
            yield f"{ballot['rule']} says: fix {ballot['formula']}"
            continue
        which = ", of which only trusted ones count" * ballot["trusted"]
        yield f"votes under {ballot['rule']}{which}:" + " none" * (not ballot["total"])
        for vote in ballot["votes"]:
            doubt = f" ({vote['doubtful']:,} in doubt)" if vote["doubtful"] else ""
            voters = _listed(vote["from"], vote["count"])
            yield f"  {vote['count']:,} for {value_in_words(vote['value'])}{doubt}: {voters}"
        if others := ballot["total"] - sum(vote["count"] for vote in ballot["votes"]):
            yield f"  {others:,} for other values"


def _grounds(fixes: list[Part]) -> Iterator[str]:
    if fixes:
        yield "rests on these fixes:"
        yield from (f"  {change_in_words(fix)}" for fix in fixes)


def _merge(merge: Part) -> Iterator[str]:
    others = " and more" * merge["more_members"]
    yield f"Merge: {', '.join(merge['members'])}{others} are one entity, {merge['entity']}"
    for link in merge["links"]:
        yield f"{' and '.join(link['between'])} by {link['rule']}, {_round(link)}"
    yield from _grounds(merge["rests_on"])
