"""Rules as data. `at` is an offset into the rule's source, for error messages."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple

from ...storage.memory.values import Value
from .functions import reads_the_past
from .routes import Route

ID = "id"
TRUTH = "truth"  # stands for ground truth in a fix's `rules`

WINDOW = "window"  # the kind of the function that stands for a window over a difference

EDGE, NO_EDGE = "is linked", "is not linked"


@dataclass(frozen=True)
class Function:
    """One that runs outside the kernels."""

    name: str
    kind: str  # a built-in function's name, a kind of [models], or WINDOW
    path: str = ""
    entry: str = ""  # a Python function's name, an ONNX model's output, or a window's attributes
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


@dataclass(frozen=True)
class Apply:
    """An operator, a function or a predicate, on its arguments in the order written.

    The predicates are `=`, `!=`, `<`, `<=`, `>`, `>=`, `between`, `is null`, `is not null`, and
    EDGE and NO_EDGE, which have a `link` and read their variables' ids.
    """

    operator: str
    arguments: tuple["Expression", ...]
    at: int = field(default=0, compare=False)
    depth: int = field(default=1, compare=False)
    function: Function | None = None
    link: Link | None = None

    @property
    def is_over_time(self) -> bool:
        return not self.function and reads_the_past(self.operator)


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

    @property
    def predicts(self) -> bool:
        return bool(self.then.link and self.then.link.window)

    @property
    def parts(self) -> list[Apply]:
        """Every operator, function and predicate in it."""
        return [p for each in self.expressions for p in walk(each) if isinstance(p, Apply)]

    @property
    def uses_time(self) -> bool:
        return bool(self.lasts_s) or self.predicts or any(p.is_over_time for p in self.parts)

    @property
    def routes(self) -> list[Route]:
        return [*(e.label for e in self.edges), *(p.link.route for p in self.parts if p.link)]

    @property
    def expressions(self) -> list["Expression"]:
        return [*self.where, *filter(None, [self.best]), self.then]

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
        case Apply(operator, arguments):
            parts = tuple(renamed(argument, names) for argument in arguments)
            return Apply(operator, parts, function=expression.function, link=expression.link)
        case _:
            return expression


def mapped(rule: Rule, change: Callable[[Apply], Expression]) -> Rule:
    """Return the rule with each operator, function and predicate changed, innermost first."""

    def changed(expression: Any) -> Any:
        if not isinstance(expression, Apply):
            return expression
        return change(replace(expression, arguments=tuple(map(changed, expression.arguments))))

    where, best = tuple(map(changed, rule.where)), changed(rule.best)
    return replace(rule, where=where, best=best, then=changed(rule.then))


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
