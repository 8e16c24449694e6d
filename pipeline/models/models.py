"""The functions that an engine's rules call. One that fails gives no value, and is reported."""

import logging
import math
import threading
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from ...kernels.jit import Array
from ...kernels.values import INVALID, MISSING
from ...storage.errors import InputError, printable
from ...storage.memory.text_index import TextIndex
from ...storage.memory.values import LARGEST_INTEGER, SMALLEST_INTEGER
from ..rules.syntax import TOKENS, WINDOW, Apply, Expression, Function
from ..stats import Stats
from .tokens import Tokens

# Takes the kinds and bits of arguments, a row for each call, and gives those of the results.
Model = Callable[[Array, Array], tuple[Array, Array]]

_NO_TOKENS = np.zeros(0, np.int64)
_ROWS_AT_ONCE = 1024  # for a model that takes Python values

log = logging.getLogger("starclean")


class Models:
    def __init__(self, parts: Iterable[Expression], index: TextIndex, stats: Stats) -> None:
        called = [
            (p.function, len(p.arguments)) for p in parts if isinstance(p, Apply) and p.function
        ]
        self.functions: list[tuple[Function, int]] = [*dict.fromkeys(called)]
        self.most_arguments = max((count for _, count in self.functions), default=0)
        self.errors: dict[str, str] = {}  # by function: why it could not be loaded, or last failed
        self._working: set[str] = set()  # those that have answered some call
        self._texts, self._stats, self._calling = index.texts, stats, threading.Lock()
        self._index = index
        self._models = [self._loaded(function) for function, _ in self.functions]

    def number_of(self, function: Function, arguments: int) -> int:
        """An index adds the functions that only it calls."""
        if (function, arguments) not in self.functions:
            self._models.append(self._loaded(function))
            self.functions.append((function, arguments))
        return self.functions.index((function, arguments))

    def tokens_for(self, operand: Expression | None) -> Array:
        """Return the entries to which an index's operand leads. An answer can replace the array."""
        if not (isinstance(operand, Apply) and operand.function and operand.operator == TOKENS):
            return _NO_TOKENS
        model = self._models[self.number_of(operand.function, 1)]
        return model.entries if isinstance(model, Tokens) else _NO_TOKENS

    def require_all(self) -> None:
        """Where someone waits for the answer, it is better to stop than to leave rules out."""
        for name in sorted(self.errors.keys() - self._working):
            raise InputError(printable(self.errors[name]))

    def provide(self, function: Function, model: Model) -> None:
        """Have an operator answer the calls to a function of its own."""
        self._models = [
            model if each == function else other
            for (each, _), other in zip(self.functions, self._models, strict=True)
        ]

    def answer(self, number: int, kinds: Array, bits: Array) -> tuple[Array, Array]:
        with self._calling:  # a user's function need not be safe for threads
            self._stats.model_calls += len(kinds)
            if model := self._models[number]:
                return model(kinds, bits)
            self._stats.model_failures += len(kinds)
            return np.full(len(kinds), MISSING), np.zeros(len(kinds), np.int64)

    def _loaded(self, function: Function) -> Model | None:
        from . import external, measures, texts

        if function.kind == WINDOW:
            return None  # until its operator provides it
        try:
            if function.kind == TOKENS:
                return Tokens(function, self._texts)
            if function.kind in texts.KINDS:
                return texts.function_on(function.kind, self._index)
            if function.kind in measures.KINDS:
                return measures.measure_for(function, self._texts)
            return self._guarded(function, external.loaded(function))
        except (Exception, SystemExit) as error:
            self._report(function, "cannot be loaded", error)
            return None

    def _report(self, function: Function, what: str, error: BaseException) -> None:
        cause = error if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        self.errors[function.name] = f"the function `{function.name}` {what}: {str(cause)[:500]}"
        log.error("%s", self.errors[function.name])

    def _guarded(self, function: Function, call: Callable[[list[tuple[Any, ...]]], Any]) -> Model:
        def results(rows: list[tuple[Any, ...]]) -> list[tuple[int, int]]:
            try:
                found = [self._packed(value) for _, value in zip(rows, call(rows), strict=True)]
                self._working.add(function.name)
                return found
            except (Exception, SystemExit) as error:
                if len(rows) > 1:  # so that no result depends on what was in its batch
                    return results(rows[: len(rows) // 2]) + results(rows[len(rows) // 2 :])
                self._stats.model_failures += 1
                self._report(function, f"has failed on {repr(rows[0])[:200]}", error)
                return [(MISSING, 0)]

        def model(kinds: Array, bits: Array) -> tuple[Array, Array]:
            pairs, found = zip(kinds.tolist(), bits.tolist(), strict=True), []
            rows = [tuple(map(self._texts.unpack, *pair)) for pair in pairs]
            size = _ROWS_AT_ONCE if function.is_batched else 1
            for start in range(0, len(rows), size):
                found += results(rows[start : start + size])
            answers = np.array(found, np.int64)
            return answers[:, 0], answers[:, 1]

        return model

    def _packed(self, value: Any) -> tuple[int, int]:
        if value is NotImplemented:
            return INVALID, 0
        value = value.item() if isinstance(value, np.generic) else value
        if value is not None and type(value) not in (bool, int, float):
            raise TypeError(f"it gave {type(value).__name__}, and not a number, a boolean or None")
        if type(value) is int and not SMALLEST_INTEGER <= value <= LARGEST_INTEGER:
            return INVALID, 0
        return (INVALID, 0) if value in (math.inf, -math.inf) else self._texts.pack(value)
