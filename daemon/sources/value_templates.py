"""The common forms of Home Assistant's value templates. They are parsed here, and never run.

A default, as in `float(0)`, is passed over: it would turn a failed reading into a good one.
"""

import functools
import math
import operator
import re
from collections.abc import Callable
from typing import Any, NoReturn

from ...storage.errors import InputError

MISSING: Any = object()  # the result if the payload says nothing of this entity

# It takes the payload as text and as JSON, and raises ValueError if the reading has failed.
Template = Callable[[str, Any], Any]

_LONGEST, _MOST_TOKENS = 1000, 120
_TOKEN = re.compile(r"""'[^'\\]*'|"[^"\\]*"|[0-9]+(?:\.[0-9]+)?|\w+|[=!<>]=|\S""", re.ASCII)
_TAG = re.compile(r"(\{\{.*?\}\}|\{%.*?%\})", re.DOTALL)
_CONSTANTS = {"true": True, "false": False, "none": None}
_COMPARISONS = {"==": operator.eq, "!=": operator.ne, "<": operator.lt, ">": operator.gt}
_COMPARISONS |= {"<=": operator.le, ">=": operator.ge}
_TESTS: dict[str, Callable[[Any], bool]] = {
    "defined": lambda value: value is not MISSING,
    "none": lambda value: value is None,
}


def _number(value: Any) -> float:
    try:
        if math.isfinite(number := float(value)):
            return value if type(value) is int else number
    except (TypeError, ValueError, OverflowError):
        pass
    raise ValueError("null" if value is None else str(value))


def _divided(one: Any, other: Any) -> float:
    return _number(one) / _number(other) if _number(other) else _number("a division by zero")


def _tidy(operation: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    """So 215 * 0.1 is 21.5."""
    return lambda one, other: _number(round(operation(_number(one), _number(other)), 10))


_SUMS = {"+": _tidy(operator.add), "-": _tidy(operator.sub)}
_PRODUCTS = {"*": _tidy(operator.mul), "/": _tidy(_divided)}
_FILTERS: dict[str, Callable[[Any], Any]] = {
    "float": lambda value: float(_number(value)),
    "int": lambda value: int(_number(value)),
    "abs": lambda value: abs(_number(value)),
    "lower": lambda value: value if value is None else str(value).lower(),
    "upper": lambda value: value if value is None else str(value).upper(),
    "trim": lambda value: value if value is None else str(value).strip(),
    **dict.fromkeys(("is_defined", "default", "d", "string"), lambda value: value),
}


def _constant(value: Any) -> Template:
    return lambda *_: value


def _applied(function: Callable[..., Any], *operands: Template) -> Template:
    def result(text: str, content: Any) -> Any:
        values = [operand(text, content) for operand in operands]
        return MISSING if any(value is MISSING for value in values) else function(*values)

    return result


def _member(content: Any, key: Any) -> Any:
    if isinstance(content, list) and type(key) is int and -len(content) <= key < len(content):
        return content[key]
    return content.get(key, MISSING) if isinstance(content, dict) else MISSING


def _compared(comparison: Callable[[Any, Any], bool], one: Any, other: Any) -> bool:
    if comparison in (operator.eq, operator.ne):
        return comparison(one, other)
    return comparison(_number(one), _number(other))


def _chosen(condition: Template, then: Template, otherwise: Template) -> Template:
    def result(text: str, content: Any) -> Any:
        if (holds := condition(text, content)) is MISSING:
            return MISSING
        return (then if holds else otherwise)(text, content)

    return result


class _Parser:
    """Each method reads one level of Jinja's grammar, in which a filter binds tighter than `*`."""

    def __init__(self, text: str) -> None:
        self._tokens: list[str] = _TOKEN.findall(text)[::-1]
        if len(self._tokens) > _MOST_TOKENS:
            raise InputError("it is too long")

    def whole(self) -> Template:
        template = self._choice()
        return self._refuse() if self._tokens else template

    def _refuse(self) -> NoReturn:
        raise InputError(
            f"`{self._next[:40]}` is not understood" if self._next else "it ends early"
        )

    @property
    def _next(self) -> str:
        return self._tokens[-1] if self._tokens else ""

    def _takes(self, token: str) -> bool:
        return self._next == token and bool(self._tokens.pop())

    def _needs(self, *tokens: str) -> str:
        return self._tokens.pop() if self._next in tokens else self._refuse()

    def _choice(self) -> Template:
        then = self._conjunction()
        if not self._takes("if"):
            return then
        condition = self._conjunction()
        return _chosen(condition, then, self._choice() if self._takes("else") else _NOTHING)

    def _conjunction(self) -> Template:
        left = self._comparison()
        return _chosen(left, self._conjunction(), _constant(False)) if self._takes("and") else left

    def _comparison(self) -> Template:
        left = self._sum()
        if self._takes("is"):
            is_negated, test = self._takes("not"), _TESTS[self._needs(*_TESTS)]
            return lambda text, content: test(left(text, content)) != is_negated
        if self._next in _COMPARISONS:
            comparison = _constant(_COMPARISONS[self._tokens.pop()])
            return _applied(_compared, comparison, left, self._sum())
        return left

    def _sum(self) -> Template:
        return self._chain(_SUMS, lambda: self._chain(_PRODUCTS, self._filtered))

    def _chain(self, operations: dict[str, Any], operand: Callable[[], Template]) -> Template:
        left = operand()
        while self._next in operations:
            left = _applied(operations[self._tokens.pop()], left, operand())
        return left

    def _filtered(self) -> Template:
        left = self._path()
        while self._takes("|"):
            name = self._needs("round", *_FILTERS)
            left = _applied(self._filter(name, self._arguments("(")), left)
        return left

    def _filter(self, name: str, arguments: list[Any]) -> Callable[[Any], Any]:
        if name != "round" and len(arguments) <= 1 + (name in ("default", "d")):
            return _FILTERS[name]
        digits, *rest = arguments or [0]
        if name != "round" or type(digits) is not int or abs(digits) > 20 or rest:
            raise InputError(f"`{name}` is not understood with these arguments")
        return lambda value: round(_number(value), digits) if digits else round(_number(value))

    def _arguments(self, opening: str) -> list[Any]:
        """Read literals up to a closing bracket, if `opening` comes next."""
        arguments = []
        if self._takes(opening):
            while not self._takes(")"):
                is_default = self._takes("default") and self._needs("=")
                value = self._literal()
                arguments += [] if is_default else [value]
                self._takes(",")
        return arguments

    def _path(self) -> Template:
        left = self._atom()
        while self._next in (".", "["):
            if self._tokens.pop() == "[":
                key = self._literal()
                self._needs("]")
            elif self._tokens[-2:] == ["(", "get"]:
                self._tokens.pop()
                key = (self._arguments("(") or self._refuse())[0]
            elif re.fullmatch(r"\w+", self._next):
                key = int(name) if (name := self._tokens.pop()).isdecimal() else name
                if self._next == "(":
                    raise InputError(f"`{name[:40]}()` is not understood")
            else:
                self._refuse()
            left = _applied(_member, left, _constant(key))
        return left

    def _atom(self) -> Template:
        if self._takes("value"):
            return lambda text, _: text
        if self._takes("value_json"):
            return lambda _, content: content
        function = _FILTERS[self._tokens.pop()] if self._next in ("float", "int") else None
        if not self._takes("("):
            return self._refuse() if function else _constant(self._literal())
        inner = self._choice()
        if not (function and self._arguments(",")):
            self._needs(")")
        return _applied(function, inner) if function else inner

    def _literal(self) -> Any:
        sign = -1 if self._takes("-") else 1
        if re.fullmatch(r"[0-9]{1,30}(\.[0-9]+)?", self._next):
            return sign * (float if "." in self._next else int)(self._tokens.pop())
        if sign == 1 and len(self._next) > 1 and self._next[0] in "'\"":
            return self._tokens.pop()[1:-1]
        if sign == 1 and self._next.lower() in _CONSTANTS:
            return _CONSTANTS[self._tokens.pop().lower()]
        return self._refuse()


_NOTHING = _constant(MISSING)


def _output(piece: str) -> Template:
    if piece.startswith("{{") and piece.endswith("}}"):
        return _Parser(piece[2:-2].strip("-")).whole()
    if "{" in piece:
        raise InputError(f"`{piece[:40]}` is not understood")
    return _constant(piece)


@functools.lru_cache(4096)
def parsed(text: str) -> Template:
    """Read one expression, or one `if` block around such. Raises InputError."""
    if len(text) > _LONGEST:
        raise InputError("it is too long")
    pieces = [piece.strip() for piece in _TAG.split(text) if piece.strip()]
    words = [piece[2:-2].strip("- \t\r\n") if piece.startswith("{%") else "" for piece in pieces]
    if len(pieces) == 1 and pieces[0].startswith("{{"):
        return _output(pieces[0])
    if words[1:] in (["", "endif"], ["", "else", "", "endif"]) and re.match(r"if\b", words[0]):
        otherwise = _output(pieces[3]) if words[2] == "else" else _NOTHING
        return _chosen(_Parser(words[0][2:]).whole(), _output(pieces[1]), otherwise)
    raise InputError("it is neither one expression nor one `if` block")


def allows_missing(text: str) -> bool:
    """Tell whether a template expects messages that lack its field."""
    return bool(re.search(r"defined|\bdefault\b|\bif\b|\.get\(", text))
