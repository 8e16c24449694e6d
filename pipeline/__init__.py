"""The engine. Its promise: after any stream, the state is what one batch of that graph gives.

    rules                       the language
    plan, monostars, describe   a rule as stars and bucket keys; those in a common form; in words
    view, text_index            the attributes that rules read, in every layer of the chase
    code, ordering              predicates as instructions, and their measured order
    bundles, catalogue          which stars share a table
    layout, table, buffers      stage 1 on one table, and its memory
    compiler, judge             stage 2 for one rule
    tasks, room                 the rules that join two tables, and their batches
    scheduler, stages           the order of tasks, and the two stages for all rules
    dispatch, workers, scratch  batches in pieces, on threads
    gpu                         ... or on devices
    models, derived, scoring    functions that run in batches; `count`, `best` and `at most`
    links, temporal, repair     paths and deduced edges; time and predictions; stars
    extensions                  puts those around the two stages
    layers, chase, merges       fixes
    engine, findings, ledger    one step, and its events
    discovery, resolution       find rules, and entities on demand
    explain, polls              why a vertex has its violations and fixes
    explain_extensions          ... and its deduced edges, repairs and predictions
    api, vocabulary             the functions on files, and the names that rules expect in data
    tuning, effort, warmup      how it uses the machine, what it has done, and compiling ahead

The names below are the public Python API. All else may change between releases.
"""

from ..storage.errors import InputError
from .api import check, fix, pairs, replay
from .rules.parser import parse_rules

__all__ = ["InputError", "check", "fix", "pairs", "parse_rules", "replay"]
