"""`fix s.a = e`: the proposal that takes the place of the one from `then`."""

from ..expressions.predicates import Program, run
from ..graph.timeline import FIXED, FOREVER, ViewArrays, load
from ..jit import Array, kernel
from ..text import TextArrays
from ..values import INVALID, MISSING, equal, has_value
from .partners import Join, states_of

REMOVAL = INVALID  # the kind of a proposal that takes the value away


@kernel
def propose(
    view: ViewArrays, texts: TextArrays, join: Join, program: Program, subjects: Array,
    places: Array, layer: int, out: Array,
) -> None:  # fmt: skip
    """Change the tallies at some places, which have only counted partners."""
    rule = join.settings[0]
    for place in places:
        result, program.bound[rule.subject] = out[place], subjects[place]
        own_kind, own, state, horizon = load(view, subjects[place], rule.assigned, layer)
        result.proposed = result.sound = result.shaky = result.upheld = False
        result.horizon = min(result.horizon, horizon) if state < FIXED else FOREVER
        if not (layer and result.violated and state < FIXED):
            continue
        if rule.assignment < 0:
            result.kind, result.bits, result.proposed = REMOVAL, 0, own_kind != MISSING
        else:
            kind, bits, horizon = run(view, texts, program, rule.assignment, layer)
            result.kind, result.bits, result.horizon = kind, bits, min(result.horizon, horizon)
            result.proposed = has_value(kind) and not equal(kind, bits, own_kind, own)
        result.sound = not states_of(view, join.vote_reads, program.bound, layer)[1]
