"""A fix that rests on reported values which the rules themselves take for wrong."""

from collections.abc import Iterator, Sequence

from ..rules.forms import Assignment, Equality, Tolerance, form_of
from ..rules.syntax import Apply, Read, Rule, reads_of, walk
from .wording import Finding, quoted


def unguarded_aggregates(rule: Rule, rules: Sequence[Rule]) -> Iterator[Finding]:
    """An aggregate reads the reported graph, so the chase cannot keep a wrong value out of it."""
    form = form_of(rule) if rule.fix != "none" else None
    if not isinstance(form, Assignment | Equality | Tolerance):
        return
    value = form.value if isinstance(form, Assignment) else form.vote
    for call in (part for part in walk(value) if isinstance(part, Apply)) if value else ():
        if not (over := call.over):
            continue
        label = dict(over.labels)[over.variable]
        for read in {*reads_of(over.value)}.difference(reads_of(*over.where)):
            fixers = (each for each in rules if _fixes(each, read.attribute, label))
            if read.variable == over.variable and (fixer := next(fixers, None)):
                text = (
                    f"the fix of {quoted(Read(rule.subject, form.attribute))} uses each "
                    f"{quoted(read)} as it was reported, even one that {fixer.name} takes for wrong"
                )
                mend = "leave those out with a `where` after the path, or use `fix none`"
                yield Finding(("fix", call), f"{text}; {mend}")


def _fixes(rule: Rule, attribute: str, label: str | None) -> bool:
    own = rule.labels[rule.subject]
    is_fixed = rule.fix != "none" and getattr(form_of(rule), "attribute", None) == attribute
    return is_fixed and (own == label or None in (own, label))
