"""Looks up the functions that a rule calls, and checks how it calls them."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from ...kernels.expressions.calls import MOST_ARGUMENTS
from ...storage.errors import did_you_mean
from .edges import LONGEST_S
from .errors import Misread
from .functions import AGES, FUNCTIONS, Called, meant_by
from .syntax import (
    ID,
    Apply,
    Constant,
    Expression,
    Function,
    Read,
    Rule,
    mapped,
    walk,
)

_LINK_MODEL = Called(3, "x.id, 'feeds', y.id")  # a configured function of the kind `links`


def resolved(rule: Rule, functions: Sequence[Function], folder: Path) -> Rule:
    """`functions` are the configured ones. A file that a rule names is looked for in `folder`."""
    own = {function.name: function for function in functions}

    rule = mapped(rule, lambda p: _call(p, own, folder) if p.operator.endswith("(") else p)
    for expression in rule.expressions:
        _check_counts(expression)
        _check_ages(expression)
    if rule.fix == "certain" and rule.uses_time:
        cause = "`fix certain` reads only trusted values, and the past is never trusted"
        raise Misread(rule.then.at, cause, "leave out `fix certain`")
    return rule


def _call(call: Apply, own: dict[str, Function], folder: Path) -> Apply:
    written, arguments = call.operator[:-1], call.arguments
    name = written if written in own else written.lower()
    if name not in FUNCTIONS and name not in own:
        nearest = meant_by(name) or did_you_mean(name, [*FUNCTIONS, *own, "mostly", "some"])
        known = f"there are {', '.join([*FUNCTIONS, *own])}; name others under [models] in --config"
        mend = f"did you mean `{nearest}`?" if nearest else known
        raise Misread(call.at, f"there is no function `{written}`", mend)
    is_called = isinstance(FUNCTIONS.get(name), Called)
    function = own.get(name) or (Function(name, name) if is_called else None)
    kind = function.kind if function else name
    entry = _LINK_MODEL if kind == "links" else FUNCTIONS.get(kind)
    wanted = entry.arguments if entry else min(len(arguments), MOST_ARGUMENTS)
    example = f"write {name}({getattr(entry, 'example', '') or ', '.join(['x.a', 'y.a'][:wanted])})"
    if name == "count" and len(arguments) == 2:
        example += "; readings in a window are counted by samples(x.a, 10m)"
    if len(arguments) != wanted:
        cause = f"`{name}` takes {wanted} argument{'s' * (wanted > 1)}, not {len(arguments)}"
        raise Misread(call.at, cause, example)
    if name == "tfidf":
        *arguments, file = arguments
        if not (isinstance(file, Constant) and isinstance(file.value, str) and file.value):
            raise Misread(call.at, "`tfidf` needs the name of a file of counts", example)
        function = Function(name, name, str(folder / file.value), file.value)
    call = replace(call, operator=name, arguments=tuple(arguments), function=function)
    if call.is_over_time:
        _check_past(call, example)
    return call


def difference_in(expression: Expression) -> tuple[Read, Read, bool] | None:
    """Return the two sides of `x.a - y.b` or `abs(x.a - y.b)`, and whether it is the latter."""
    match expression:
        case Apply("-", (Read() as left, Read() as right)):
            return left, right, False
        case Apply("abs", (Apply("-", (Read() as left, Read() as right)),)):
            return left, right, True
    return None


def _check_past(call: Apply, example: str) -> None:
    name, (first, *rest) = call.operator, call.arguments
    reads = difference[:2] if rest and (difference := difference_in(first)) else [first]
    if not all(isinstance(read, Read) and read.attribute != ID for read in reads):
        cause = f"`{name}` takes an attribute" + ", `x.a - y.b` or `abs(x.a - y.b)`" * bool(rest)
        raise Misread(call.at, cause, example)
    match rest:
        case [Constant(int(seconds), is_duration=True)] if 1 <= seconds <= LONGEST_S:
            pass
        case [_]:
            raise Misread(call.at, f"`{name}` needs a duration, from 1s to ten years", example)


def _check_ages(predicate: Expression) -> None:
    """An age grows by itself, so the engine has to know in advance when that matters."""
    parts = [*walk(predicate)]
    for age in (p for p in parts if isinstance(p, Apply) and p.is_over_time and p.operator in AGES):
        assert isinstance(predicate, Apply)
        others = [other for other in predicate.arguments if other is not age]
        is_test = predicate.operator[0] in "<=>!" or predicate.operator == "between"
        if not (
            is_test and all(isinstance(o, Constant) and o.kind in (int, float) for o in others)
        ):
            cause = f"`{age.operator}` is compared with a duration"
            raise Misread(age.at, cause, f"write {age.operator}(x.a) <= 5m")


def _check_counts(expression: Expression) -> None:
    match expression:
        case Apply(test, (Apply("count", (Read(_, name),)), Constant(kind=kind))) if (
            kind is int and name != ID and test[0] in "<=>!"
        ):
            return
    for part in walk(expression):
        if isinstance(part, Apply) and part.operator == "count":
            cause = "`count` takes an attribute, and is compared with a whole number"
            raise Misread(part.at, cause, "write count(x.phone) <= 3")
