"""The engine. Its promise: after any stream, the state is what one batch of that graph gives.

A folder imports only those above it.

    rules          the language, and the registry of its functions
    models         functions that run outside the kernels, in batches
    planner        splits rules into stars, and decides which stars share a table
    state          what rules see of the graph, and what has been announced
    execution      stage 1 and stage 2, their memory, threads and scheduler
    operators      time, paths, aggregates, repairs and predictions, behind one interface
    chase          fixes, merges and deduced edges
    engine, event_builder   one step, and its events
    explain        why a vertex has its violations and fixes, and a rule's plan in words
    advice         warnings of rules that cannot mean what their authors meant
    api, warmup    the functions on files, and compiling ahead
    cleaning       judges every reading of a history
    discovery      finds rules in data
    resolution     finds entities on demand
    gpu            stage 2 on a device

`tuning` says how the engine uses the machine, and `stats` counts what it has done.
`memory_limit` says how much more memory the process may take.

The names below are the public Python API. All else may change between releases.
"""

from ..storage.errors import InputError
from .api import check, fix, pairs, replay
from .cleaning.frames import clean
from .rules.parser import parse_rules

__all__ = ["InputError", "check", "clean", "fix", "pairs", "parse_rules", "replay"]
