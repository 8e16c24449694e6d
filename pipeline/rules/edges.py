"""Reads what stands between an edge's square brackets, and durations."""

from fractions import Fraction
from typing import Any, NamedTuple

import lark
from lark import Token

from .errors import Misread
from .limits import whole
from .routes import AnyLabel, Chain, Choice, Repeat, Route, longest, steps_of
from .syntax import Window

UNITS_S = {"d": 86_400, "h": 3600, "m": 60, "s": 1}
LONGEST_S = 3660 * UNITS_S["d"]

_MOST_STEPS = 32
_NO_BOUND = "shorten it, or write * for any number of steps"


class Arrow(NamedTuple):
    route: Route
    window: Window | None
    at: int
    is_forward: bool = True


class _Times(NamedTuple):
    least: int
    most: int | None


def seconds_in(token: Token) -> int:
    at, text = token.start_pos or 0, token if token.type == "DURATION" else "0s"
    if token.type != "DURATION" and float(token):
        raise Misread(at, "a duration needs its unit", "write 30s, 5m, 2h or 7d")
    if len(text) > 20 or (seconds := Fraction(text[:-1]) * UNITS_S[text[-1]]) > LONGEST_S:
        raise Misread(at, "a duration is at most ten years", "shorten it")
    if seconds.denominator != 1:
        raise Misread(at, "a duration is a whole number of seconds", "round it")
    return int(seconds)


def _is_too_long(route: Route) -> bool:
    try:
        return max(longest(route), len(steps_of(route))) > _MOST_STEPS
    except RecursionError:
        return True


class EdgeBuilder(lark.Transformer):
    """One method for each of these productions of the grammar."""

    def forward(self, arrow: Arrow) -> Arrow:
        return arrow

    def backward(self, arrow: Arrow) -> Arrow:
        return arrow._replace(is_forward=False)

    def detail(self, bracket: Token, route: Route | _Times | None, window: Window | None) -> Arrow:
        at = bracket.start_pos or 0
        if isinstance(route, _Times):
            route = self.repeated(AnyLabel(), route)
        route = AnyLabel() if route is None else route
        if _is_too_long(route):
            raise Misread(at, f"a path has at most {_MOST_STEPS} steps and labels", _NO_BOUND)
        if window and not isinstance(route, str):
            cause = "an occurrence has one label, and is one step long"
            raise Misread(at, cause, "write a rule for each")
        return Arrow(route, window, at)

    def label(self, name: Any) -> str:
        return name.text

    def any_label(self) -> Route:
        return AnyLabel()

    def choice(self, *parts: Route) -> Route:
        return Choice(parts)

    def sequence(self, *parts: Any) -> Route:
        return Chain(parts[::2])

    def repeated(self, part: Route, times: _Times) -> Route:
        return part if times == (1, 1) else Repeat(part, *times)

    def repeat(self, _star: Token, least: Token | None, dots: Any, most: Token | None) -> _Times:
        low, last = whole(least, 0, _MOST_STEPS) if least else 1, most if dots else least
        return _Times(low, whole(last, max(low, 1), _MOST_STEPS) if last else None)

    def now(self, _word: Token) -> Window:
        return Window(0, 0, is_designated=True)

    def within(self, word: Token, start_s: int, _dots: Token, end_s: int) -> Window:
        if start_s > end_s:
            cause = "this window ends before it starts"
            raise Misread(word.start_pos or 0, cause, "the past hour is: within -1h..0")
        return Window(start_s, end_s)

    def offset(self, minus: Token | None, length: Token) -> int:
        return -seconds_in(length) if minus else seconds_in(length)


lark.v_args(inline=True)(EdgeBuilder)  # pyright cannot subclass what this decorates
