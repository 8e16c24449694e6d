"""What each partner of one subject says. `tally` only keeps the sums."""

from ..expressions.predicates import Program, is_true, run
from ..graph.pools import record
from ..graph.timeline import ViewArrays, load
from ..jit import Array, kernel
from ..text import TextArrays
from ..values import BOOLEAN, MISSING, has_value, is_number
from .partners import Join, states_of
from .tally import EQUALITY, TOLERANCE

# `kind` and `bits` are the vote, and MISSING if there is none.
BALLOT = record(bits="i8", kind="u1", agrees="?", disagrees="?", trusted="?", doubtful="?")


@kernel
def read_ballots(
    view: ViewArrays, texts: TextArrays, join: Join, program: Program, matches: Array, layer: int,
    out: Array,
) -> None:  # fmt: skip
    """`matches` has a row for each partner, with the vertex of each variable."""
    rule = join.settings[0]
    for row in range(len(matches)):
        for variable in range(matches.shape[1]):
            program.bound[variable] = matches[row, variable]
        ballot = out[row]
        kind, bits, _ = run(view, texts, program, rule.then, layer)
        ballot.agrees, ballot.disagrees = is_true(kind, bits), kind == BOOLEAN and not bits
        if rule.form < EQUALITY:
            continue
        kind, bits, _ = run(view, texts, program, rule.vote, layer)
        own_kind = load(view, program.bound[rule.subject], rule.slot, layer)[0]
        if rule.form == EQUALITY and own_kind == MISSING:
            ballot.disagrees = has_value(kind)
        if is_number(kind) if rule.form == TOLERANCE else has_value(kind):
            trusted, doubtful, _ = states_of(view, join.vote_reads, program.bound, layer)
            ballot.kind, ballot.bits = kind, bits
            ballot.trusted, ballot.doubtful = trusted and rule.plain_vote, doubtful


@kernel
def evaluate(
    view: ViewArrays, texts: TextArrays, program: Program, matches: Array, out: Array
) -> None:
    """Write the kind and bits that a program's first piece gives for each match, in layer 0."""
    for row in range(len(matches)):
        for variable in range(matches.shape[1]):
            program.bound[variable] = matches[row, variable]
        out[row, 0], out[row, 1], _ = run(view, texts, program, 0, 0)
