"""Rules as data. `at` is an offset into the rule's source, for error messages."""

import functools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple

from ...storage.memory.values import Value
from .functions import FUNCTIONS, OfCalendar, reads_the_past
from .routes import Route

ID = "id"
TRUTH = "truth"  # stands for ground truth in a fix's `rules`

WINDOW = "window"  # the kind of the function that stands for a window over a difference
TOKENS = "tokens"  # that of the one through which an index on `qgram` or `tfidf` reads a text

EDGE, NO_EDGE, HOPS = "is linked", "is not linked", "hops"
JOINED = "is joined"  # stands for a long path of the pattern, and reads its two ends
LOOKUP = "lookup"  # `x.TABLE.COLUMN`
LOGIC = ("and", "or", "not")
COMPARISONS = ("=", "!=", "<", "<=", ">", ">=", "between")

Severity = Literal["info", "warning", "critical"]


@dataclass(frozen=True)
class Function:
    """One that runs outside the kernels."""

    name: str
    kind: str  # a built-in function's name, a kind of [models], WINDOW or TOKENS
    path: str = ""
    # A Python function's name, an ONNX model's output, a window's attributes, or an index's limit.
    entry: str = ""
    is_batched: bool = True


@dataclass(frozen=True)
class Read:
    variable: str
    attribute: str
    at: int = field(default=0, compare=False)


@dataclass(frozen=True)
class Constant:
    value: Value
    is_duration: bool = field(default=False, compare=False, repr=False)
    kind: type = field(init=False)  # Python takes 1, 1.0 and True for equal

    def __post_init__(self) -> None:
        object.__setattr__(self, "kind", type(self.value))


class Window(NamedTuple):
    """Seconds after the occurrence that is marked `now`. Both ends count."""

    start_s: int
    end_s: int
    is_designated: bool = False


class Link(NamedTuple):
    """An edge as a predicate. Its far end is the second variable or, if there is none, any vertex
    that has `far_label`."""

    route: Route
    outward: bool  # from the first variable
    far_label: str | None = None
    window: Window | None = None


class Over(NamedTuple):
    """What an aggregate ranges over. Its variables are its own, but for the first."""

    labels: tuple[tuple[str, str | None], ...]
    edges: tuple["PatternEdge", ...]
    variable: str  # the one that it names
    value: "Expression"
    where: tuple["Apply", ...]

    def as_rule(self, name: str = "") -> "Rule":
        """Return a rule whose subject is the start of the path, and whose partners it reaches."""
        ends = Apply("+", (Read(self.labels[0][0], ID), Read(self.variable, ID)))
        then = Apply("=", (ends, self.value))
        return Rule(name, dict(self.labels), self.edges, self.where, "every", then, "none")


class Selector(NamedTuple):
    """Says which vertices a row of a table is for. With neither a label nor an attribute: all."""

    label: str | None = None
    attribute: str | None = None  # which has `value`; it can be ID
    value: Value | None = None


@dataclass(frozen=True)
class Table:
    name: str
    digest: str  # of all that follows, which is too long to compare again and again
    columns: tuple[str, ...] = field(compare=False, repr=False)
    selectors: tuple[Selector, ...] = field(compare=False, repr=False)
    rows: tuple[tuple[Value | None, ...], ...] = field(compare=False, repr=False)
    places: tuple[int, ...] = field(compare=False, repr=False)  # of the rows, as `at` is

    def column(self, name: str) -> list[Value | None]:
        place = self.columns.index(name)
        return [row[place] for row in self.rows]

    @functools.cached_property
    def attributes(self) -> set[str]:
        """Those by which its rows are chosen."""
        return {each.attribute for each in self.selectors if each.attribute} - {ID}


@dataclass(frozen=True)
class Apply:
    """An operator, a function or a predicate, on its arguments in the order written.

    The predicates are those of COMPARISONS and LOGIC, `in`, `contains`, `starts with`, `ends with`,
    `=~`, `is null` and `is not null`. EDGE, NO_EDGE and HOPS have a `link`, and read their
    variables' ids. An aggregate has `over`, and reads the id of the variable at which that starts.
    LOOKUP has a `table`, and takes a variable's id and the name of a column.
    """

    operator: str
    arguments: tuple["Expression", ...]
    at: int = field(default=0, compare=False)
    depth: int = field(default=1, compare=False)
    function: Function | None = None
    link: Link | None = None
    over: Over | None = None
    table: Table | None = None

    @property
    def is_over_time(self) -> bool:
        return not (self.function or self.over) and reads_the_past(self.operator)

    @property
    def is_of_calendar(self) -> bool:
        return not self.function and isinstance(FUNCTIONS.get(self.operator), OfCalendar)


Expression = Read | Constant | Apply


@dataclass(frozen=True)
class PatternEdge:
    src: str
    label: Route
    dst: str
    window: Window | None = None  # then it matches occurrences


@dataclass(frozen=True)
class Rule:
    name: str
    labels: dict[str, str | None]  # every variable, in the order written
    edges: tuple[PatternEdge, ...]
    where: tuple[Apply, ...]
    quantifier: Literal["every", "mostly", "some"]
    then: Apply
    fix: Literal["vote", "certain", "none", "cheapest"]
    best: "Expression | None" = None  # the score by which subject and partner choose each other
    best_rounds: int = 1  # in each, those that are left choose again
    cap: int | None = None  # the most vertices in a group of its pairs
    centre: str | None = None  # the variable after `around`
    budget: float | None = None  # of `fix cheapest`, for each violation
    lasts_s: int = 0  # how long it must be broken before a violation opens
    confidence: float | None = None  # of its predictions
    assignment: Apply | None = None  # `s.a = e` after `fix`, or `s.a is null` for `s.a = null`
    severity: Severity = "warning"
    message: tuple["Expression", ...] = ()  # its texts are constants
    clears_s: int = 0  # how long it must be kept before a violation closes
    pairs_itself: bool = False  # whether a subject can be among its own partners

    @property
    def predicts(self) -> bool:
        return bool(self.then.link and self.then.link.window)

    @property
    def parts(self) -> list[Apply]:
        """Every operator, function and predicate in it, but for those inside an aggregate."""
        return [p for each in self.expressions for p in walk(each) if isinstance(p, Apply)]

    @property
    def scopes(self) -> list["Rule"]:
        """The rule itself, and a rule for each aggregate in it."""
        inner = [part.over.as_rule(self.name) for part in self.parts if part.over]
        return [self, *(scope for rule in inner for scope in rule.scopes)]

    @property
    def uses_time(self) -> bool:
        parts = (part for scope in self.scopes for part in scope.parts)
        is_timed = bool(self.lasts_s or self.clears_s) or self.predicts
        return is_timed or any(part.is_over_time or part.is_of_calendar for part in parts)

    @property
    def routes(self) -> list[Route]:
        return [*(e.label for e in self.edges), *(p.link.route for p in self.parts if p.link)]

    @property
    def expressions(self) -> list["Expression"]:
        return [*self.where, *filter(None, [self.best, self.then, self.assignment]), *self.message]

    @property
    def subject(self) -> str:
        return self.centre or variables_of(self.then)[0]

    @property
    def partner(self) -> str:
        return self.centre or variables_of(self.then)[-1]


def anonymous(number: int) -> str:
    """Name a vertex that the pattern leaves unnamed. No written name holds a line break."""
    return f"\n{number}"


def is_anonymous(variable: str) -> bool:
    return variable.startswith("\n")


def hidden(description: str) -> str:
    """Name an attribute that the engine derives."""
    return f"\n{description}"


is_hidden = is_anonymous


def is_plain(attribute: str) -> bool:
    return attribute != ID and not is_hidden(attribute)


def walk(expression: Expression) -> Iterator[Expression]:
    yield expression
    if isinstance(expression, Apply):
        for argument in expression.arguments:
            yield from walk(argument)


def renamed(expression: Expression, names: Mapping[str, str]) -> Expression:
    """Return the expression on other variables, without its places in the source."""
    match expression:
        case Read(variable, attribute):
            return Read(names[variable], attribute)
        case Apply(_, arguments):
            parts = tuple(renamed(argument, names) for argument in arguments)
            return replace(expression, arguments=parts, at=0, depth=1, over=None)
        case _:
            return expression


def changed(expression: Any, change: Callable[[Apply], Expression]) -> Any:
    """Change each operator, function and predicate, outermost first.

    Where `change` returns something else than it got, nothing further inside is changed.
    """
    if not isinstance(expression, Apply):
        return expression
    if (new := change(expression)) is not expression:
        return new
    return replace(expression, arguments=tuple(changed(a, change) for a in expression.arguments))


def mapped(rule: Rule, change: Callable[[Apply], Expression]) -> Rule:
    """Return the rule with each of its expressions `changed`."""
    return replace(
        rule,
        where=tuple(changed(each, change) for each in rule.where),
        message=tuple(changed(each, change) for each in rule.message),
        **{name: changed(getattr(rule, name), change) for name in ("best", "then", "assignment")},
    )


def conjuncts(predicate: Any) -> tuple[Apply, ...]:
    if predicate is None:
        return ()
    return predicate.arguments if predicate.operator == "and" else (predicate,)


def reads_of(*expressions: Expression) -> list[Read]:
    """Return the distinct reads, in the order written."""
    parts = (part for expression in expressions for part in walk(expression))
    return list(dict.fromkeys(part for part in parts if isinstance(part, Read)))


def variables_of(expression: Expression) -> list[str]:
    return list(dict.fromkeys(read.variable for read in reads_of(expression)))


def distances(rule: Rule, start: str) -> dict[str, int]:
    """Return how many edges, in either direction, lie between `start` and what it reaches."""
    found, queue = {start: 0}, [start]
    for variable in queue:
        for edge in rule.edges:
            for near, far in ((edge.src, edge.dst), (edge.dst, edge.src)):
                if near == variable and far not in found:
                    found[far] = found[variable] + 1
                    queue.append(far)
    return found
