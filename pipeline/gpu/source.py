"""The CUDA source as it is compiled."""

from importlib.resources import files

from ...kernels import cuda, text, values
from ...kernels.cuda import packing, tallies
from ...kernels.expressions import functions, predicates
from ...kernels.graph import timeline
from ...kernels.join import sketches, tally
from ...kernels.match import batches, cells

# A fused multiply-add rounds once where the CPU rounds twice.
OPTIONS = ("--fmad=false",)
KERNELS = ("unfold_rows", "sketch_rows", "count_partners", "judge_marked")

DEEPEST_STACK = 16
LONGEST_TEXT = 128  # in code points, of the shorter of two under `levenshtein`
SLICE = 256  # of other rows, for one thread
MOST_PARTS = 64  # of a bundle: its head and its limbs
VARIES = 64  # among a kind's bits: the cell has entries for later layers

# The fields of `struct Job` and of its two `struct Side`, 64 bits each.
SETTINGS = (
    "own", "other", "partner", "slot", "cross", "then", "vote", "form", "sketch",
    "own_text", "other_text", "certain", "plain_vote", "pairs_itself",
)  # fmt: skip
JOB = (
    *SETTINGS, "sketch_limit", "layer", "variables", "code", "columns", "slots", "entries", "utf8",
    "words", "index", "index_width", "premises", "premise_count", "vote_reads", "vote_read_count",
    "groups", "sketches", "marks", "counts", "count_width",
)  # fmt: skip
# `partner`, `owner` and `divided_by` are columns of a flat row. Rows are chained by the first two,
# unless `partner` is 0. A tile has the rows in which the third is from `low` up to `high`.
SIDE = (
    "index", "count", "words", "parts", "part_count", "flat", "flat_count", "width", "star",
    "partner", "owner", "chains", "links", "divided_by", "low", "high",
)  # fmt: skip

_FILES = ("predicates.cu", "functions.cu", "interpreter.cu", "unfolding.cu", "cross_star.cu")
_SHARED = {
    values: "MISSING INTEGER FLOAT TEXT BOOLEAN INVALID ADD SUBTRACT MULTIPLY DIVIDE",
    predicates: "EQUAL UNEQUAL LESS AT_MOST GREATER AT_LEAST BOTH LEVENSHTEIN JACCARD ABSOLUTE "
    "LOWERCASE IS_NULL IS_NOT_NULL CONSTANT REQUIRE END",
    functions: "AND OR COALESCE LEAST GREATEST ROUND CONTAINS ENDS_WITH NOT FLOOR ROOT AMONG "
    "DISTANCE MOST_DIGITS",
    text: "BYTES WORDS LOWER",
    cells: "BY_EDITS BY_WORDS",
    sketches: "NO_TEXT",
    batches: "CONDITIONS GROUP VERTICES",
    tally: "EQUALITY",
    timeline: "FOREVER PLAIN IN_DOUBT FIXED TRUSTED",
    packing: "FIRST_WORD FIRST_FLAT IN_GROUP",
    tallies: "AGREE DISAGREE NEARNESS ALL_VOTES TRUSTED_VOTES CAST BACKING SOUNDLY_BACKING "
    "COUNTS_WITH_VOTES FOR_THE_CPU",
}


def cuda_source() -> str:
    constants = {name: vars(m)[name] for m, names in _SHARED.items() for name in names.split()}
    for name in ("DEEPEST_STACK", "LONGEST_TEXT", "SLICE", "MOST_PARTS", "VARIES"):
        constants[name] = globals()[name]
    folder = files(cuda)
    return "\n".join([
        f"enum {{ {', '.join(f'{name} = {value}' for name, value in constants.items())} }};",
        f"struct Side {{ long long {', '.join(SIDE)}; }};",
        f"struct Job {{ long long {', '.join(JOB)}; Side own_side, other_side; }};",
        *((folder / name).read_text("utf-8") for name in _FILES),
    ])  # fmt: skip
