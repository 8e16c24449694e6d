"""Parts of rules as they are written, and the hidden attributes that stand for some of them."""

import json
import re
from collections.abc import Sequence
from dataclasses import replace

from ...storage.memory.values import Value
from .edges import UNITS_S
from .functions import FUNCTIONS, OfWindow, reads_the_past
from .routes import AnyLabel, Chain, Choice, Repeat, Route
from .syntax import (
    HOPS,
    ID,
    LOGIC,
    LOOKUP,
    NO_EDGE,
    WINDOW,
    Apply,
    Constant,
    Expression,
    Link,
    Over,
    Read,
    Rule,
    Window,
    hidden,
    is_anonymous,
    is_hidden,
)

_ARITHMETIC = ("+", "-", "*", "/")


def derived_from(attribute: str, call: str, detail: object = "") -> str:
    """Name the hidden attribute for a call, which has {} in the attribute's place."""
    return hidden(f"{call}\t{detail}\n{attribute}")


def with_gaps(call: Apply) -> str:
    """Write a call with {} in the place of each attribute."""
    gap = Read("\0", "\0")

    def blanked(part: Expression) -> Expression:
        if isinstance(part, Apply):
            return replace(part, arguments=tuple(map(blanked, part.arguments)))
        return gap if isinstance(part, Read) else part

    return expression_in_rule(blanked(call)).replace(expression_in_rule(gap), "{}")


def worked_out(call: Apply, detail: object = "") -> str:
    """Name the hidden attribute for a call that is not of one attribute, such as an aggregate."""
    return hidden(f"={expression_in_rule(call)}\t{detail}")


def _is_worked_out(attribute: str) -> bool:
    return attribute.startswith("\n=")


def as_written(attribute: str) -> str:
    """Return the attribute that a hidden one is derived from, or else the attribute itself."""
    return attribute.rpartition("\n")[2]


def shown(reads: list[Read], variable: str) -> dict[str, str]:
    """Say which attributes an event shows of a variable, and under which names."""
    found = {}
    for read in (read for read in reads if read.variable == variable):
        if _is_worked_out(read.attribute):
            found[expression_in_rule(read)] = read.attribute
            continue
        name, call = as_written(read.attribute), read.attribute[1:].partition("\t")[0]
        if not is_hidden(read.attribute) or "\n" in read.attribute[1:]:
            found[f"{variable}.{name}"] = name
        if is_hidden(read.attribute) and reads_the_past(call.partition("(")[0]) and "{}" in call:
            found[call.replace("{}", f"{variable}.{name}")] = read.attribute
    return found


def name_in_rule(name: str) -> str:
    name = name.removeprefix("\n")  # of a hidden attribute
    return name if re.fullmatch(r"[^\W\d]\w*", name) else f"`{name.replace('`', '``')}`"


def value_in_rule(value: Value) -> str:
    if isinstance(value, str):
        return "'" + value.replace("\\", "\\\\").replace("'", "''") + "'"
    return json.dumps(value)


def table_in_rule(name: str, rows: Sequence[Sequence[str]]) -> str:
    widths = [min(max(map(len, column)), 60) for column in zip(*rows, strict=True)]
    lines = ("| " + " | ".join(map(str.ljust, row, widths)) + " |" for row in rows)
    return "\n".join([f"table {name}", *lines])


def duration_in_rule(seconds: int) -> str:
    unit = next(unit for unit, size in UNITS_S.items() if seconds % size == 0)
    return f"{seconds // UNITS_S[unit]}{unit}" if seconds else "0"


def route_in_rule(route: Route) -> str:
    def part(inner: Route) -> str:
        is_bare = isinstance(inner, str | AnyLabel)
        is_bare |= isinstance(inner, Repeat) and isinstance(route, Chain)
        return route_in_rule(inner) if is_bare else f"({route_in_rule(inner)})"

    match route:
        case Chain(parts) | Choice(parts):
            return ("/" if isinstance(route, Chain) else "|").join(map(part, parts))
        case Repeat(inner, least, most):
            return f"{part(inner)}*{least}..{most or ''}"
        case AnyLabel():
            return "%"
    return route[1:].rpartition("\t")[0] if is_hidden(route) else name_in_rule(route)


def edge_in_rule(route: Route, *, outward: bool, window: Window | None = None) -> str:
    times = ""
    if window:
        span = "..".join(map(duration_in_rule, window[:2]))
        times = " now" if window.is_designated else f" within {span}"
    edge = f"-[:{route_in_rule(route)}{times}]-"
    return f"{edge}>" if outward else f"<{edge}"


def then_in_words(rule: Rule) -> str:
    text = f"{rule.quantifier} {expression_in_rule(rule.then)}".removeprefix("every ")
    return text + f" for {duration_in_rule(rule.lasts_s)}" * bool(rule.lasts_s)


def message_in_rule(rule: Rule, gap: str = "") -> str:
    """With `gap`, that stands for each value."""
    return "".join(
        str(part.value) if isinstance(part, Constant) else gap or f"{{{expression_in_rule(part)}}}"
        for part in rule.message
    )


def fix_in_rule(assignment: Apply) -> str:
    target, *value = map(expression_in_rule, assignment.arguments)
    return f"{target} = {value[0] if value else 'null'}"


def expression_in_rule(expression: Expression) -> str:
    text = expression_in_rule
    match expression:
        case Read(_, attribute) if _is_worked_out(attribute):
            return attribute[2:].rpartition("\t")[0]
        case Read(variable, attribute) if "\n" in attribute[1:]:
            call = attribute[1:].partition("\t")[0]
            return call.replace("{}", text(Read(variable, as_written(attribute))))
        case Read(variable, attribute):
            return f"{name_in_rule(variable)}.{name_in_rule(attribute)}"
        case Constant(int(seconds), is_duration=True):
            return duration_in_rule(seconds)
        case Constant(value):
            return value_in_rule(value)
        case Apply(operator, arguments, link=Link() as link):
            names = [read.variable for read in arguments if isinstance(read, Read)]
            ends = ["" if is_anonymous(name) else name_in_rule(name) for name in names]
            ends.append(f":{name_in_rule(link.far_label)}" if link.far_label else "")
            edge = edge_in_rule(link.route, outward=link.outward, window=link.window)
            path = f"{'not ' * (operator == NO_EDGE)}({ends[0]}){edge}({ends[1]})"
            return f"hops({path})" if operator == HOPS else path
        case Apply(operator, (Read(variable), Constant(str(column))), table=table) if (
            table and operator == LOOKUP
        ):
            return ".".join(map(name_in_rule, (variable, table.name, column)))
        case Apply(name, over=Over() as over):
            return f"{name}({_over_in_rule(name, over)})"
        case Apply("not", (Apply() as inner,)):
            return f"not {_bracketed(inner, LOGIC[:2])}"
        case Apply("and" | "or" as operator, arguments):
            return f" {operator} ".join(_bracketed(each, LOGIC[:2]) for each in arguments)
        case Apply("in", (value, *items)):
            return f"{text(value)} in [{', '.join(map(text, items))}]"
        case Apply("=~", (value, pattern)):
            return f"{text(value)} =~ {text(pattern)}"
        case Apply(_, arguments, function=called) if called and called.kind == WINDOW:
            return called.name.format(*map(text, arguments))
        case Apply(name, (read, Constant(int(seconds)), *more), function=None) if isinstance(
            FUNCTIONS.get(name), OfWindow
        ):
            return f"{name}({', '.join([text(read), duration_in_rule(seconds), *map(text, more)])})"
        case Apply(name, arguments, function=called) if called or name in FUNCTIONS:
            arguments += (Constant(called.entry),) if called and called.kind == "tfidf" else ()
            return f"{name_in_rule(name)}({', '.join(map(text, arguments))})"
        case Apply("between", (value, low, high)):
            return f"{text(value)} between {text(low)} and {text(high)}"
        case Apply(test, (read,)):
            return f"{text(read)} {test}"
        case Apply(operator, arguments):
            show = _bracketed if operator in _ARITHMETIC else text
            return f" {operator} ".join(map(show, arguments))


def _bracketed(expression: Expression, operators: tuple[str, ...] = _ARITHMETIC) -> str:
    is_loose = isinstance(expression, Apply) and expression.operator in operators
    return f"({expression_in_rule(expression)})" if is_loose else expression_in_rule(expression)


def _over_in_rule(name: str, over: Over) -> str:
    labels, end = dict(over.labels), over.labels[0][0]
    path = f"({name_in_rule(end)})"
    for edge in over.edges:
        is_outward, end = edge.src == end, edge.dst if edge.src == end else edge.src
        path += edge_in_rule(edge.label, outward=is_outward) + vertex_in_rule(end, labels[end])
    is_of_vertices = name == "count" and over.value == Read(over.variable, ID)
    value = name_in_rule(over.variable) if is_of_vertices else expression_in_rule(over.value)
    where = " and ".join(_bracketed(each, ("or",)) for each in over.where)
    return f"{value} over {path}" + f" where {where}" * bool(where)


def vertex_in_rule(variable: str, label: str | None) -> str:
    name = "" if is_anonymous(variable) else name_in_rule(variable)
    return f"({name}:{name_in_rule(label)})" if label else f"({name})"
