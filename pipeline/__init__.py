"""The engine. Its promise: after any stream, the state is what one batch of that graph gives.

    rules                 the language
    plan, compiler        a rule as stars and bucket keys, then as arrays
    describe              that plan in words
    view, text_index      the attributes that rules read, in every layer of the chase
    matcher               stage 1 keeps a rule's mono-star tables; stage 2 counts across them
    chase, merges         fixes
    engine, ledger        one step, and its events

The names below are the public Python API. All else may change between releases.
"""

from ..storage.errors import InputError
from .api import check, fix, pairs, replay
from .rules.parser import parse_rules

__all__ = ["InputError", "check", "fix", "pairs", "parse_rules", "replay"]
