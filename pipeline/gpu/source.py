"""The CUDA source as it is compiled."""

from importlib.resources import files

from ...kernels import cuda, text, values
from ...kernels.expressions import functions, predicates
from ...kernels.join import sketches, tally
from ...kernels.match import batches, cells

# A fused multiply-add rounds once where the CPU rounds twice.
OPTIONS = ("--fmad=false",)
KERNELS = ("sketch_rows", "count_partners")

DEEPEST_STACK = 16
LONGEST_TEXT = 128  # in code points, of the shorter of two under `levenshtein`
SLICE = 256  # of other rows, for one thread
VARIES = 64  # among a kind's bits and a row's flags: some layer has another value
FOR_THE_CPU = 1

# The fields of `struct Job`, 64 bits each.
SETTINGS = (
    "own", "other", "subject", "partner", "slot", "cross", "then", "vote", "form", "sketch",
    "own_text", "other_text",
)  # fmt: skip
JOB = (
    *SETTINGS, "sketch_limit", "variables", "own_width", "other_width", "own_count", "other_count",
    "code", "columns", "slots", "utf8", "words", "index", "own_rows", "other_rows", "groups",
    "sketches", "counts", "index_width",
)  # fmt: skip

_FILES = ("predicates.cu", "functions.cu", "interpreter.cu", "cross_star.cu")
_SHARED = {
    values: "MISSING INTEGER FLOAT TEXT BOOLEAN INVALID ADD SUBTRACT MULTIPLY DIVIDE",
    predicates: "EQUAL UNEQUAL LESS AT_MOST GREATER AT_LEAST BOTH LEVENSHTEIN JACCARD ABSOLUTE "
    "LOWERCASE IS_NULL IS_NOT_NULL CONSTANT REQUIRE END",
    functions: "AND OR COALESCE LEAST GREATEST ROUND CONTAINS ENDS_WITH NOT FLOOR ROOT AMONG "
    "DISTANCE MOST_DIGITS",
    text: "BYTES WORDS LOWER",
    cells: "BY_EDITS BY_WORDS",
    sketches: "NO_TEXT",
    batches: "CONDITIONS GROUP",
    tally: "EQUALITY",
}


def cuda_source() -> str:
    constants = {name: vars(m)[name] for m, names in _SHARED.items() for name in names.split()}
    for name in ("DEEPEST_STACK", "LONGEST_TEXT", "SLICE", "VARIES", "FOR_THE_CPU"):
        constants[name] = globals()[name]
    folder = files(cuda)
    return "\n".join([
        f"enum {{ {', '.join(f'{name} = {value}' for name, value in constants.items())} }};",
        f"struct Job {{ long long {', '.join(JOB)}; }};",
        *((folder / name).read_text("utf-8") for name in _FILES),
    ])  # fmt: skip
