"""Which rules speak on the value of a reading."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

from ...storage.messages.quantities import CLOCK_ERROR, OTHER_UNITS, QUANTITIES
from ..rules.functions import OF_TIMING
from ..rules.syntax import ID, Apply, Expression, Read, Rule, reads_of

ORDERINGS = ("<", "<=", ">", ">=", "between")


def testing(rules: Iterable[Rule]) -> dict[str, list[str]]:
    """Return the names of the rules that test each attribute."""
    found = defaultdict[str, list[str]](list)
    for rule in rules:
        for read in dict.fromkeys(_values_read(rule.then)):
            if read.variable == rule.subject and read.attribute not in (ID, CLOCK_ERROR):
                found[read.attribute].append(rule.name)
    return dict(found)


def measured(rules: Iterable[Rule]) -> set[str]:
    """Return the attributes of which a null is a failed reading."""
    found = {*QUANTITIES}
    for rule in (rule for rule in rules if rule.then.operator in ORDERINGS):
        found.update(r.attribute for r in reads_of(rule.then) if r.variable == rule.subject)
    return found - {ID, *OTHER_UNITS}  # their common names say whether those were read


def _values_read(expression: Expression) -> Iterator[Read]:
    if isinstance(expression, Read):
        yield expression
    elif isinstance(expression, Apply):
        is_of_timing = expression.is_over_time and expression.operator in OF_TIMING
        for argument in () if is_of_timing else expression.arguments:
            yield from _values_read(argument)
