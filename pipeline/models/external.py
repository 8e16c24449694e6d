"""Sentence embeddings, ONNX models and Python functions. Each takes rows of values.

A result of NotImplemented says that an argument was of the wrong kind.
"""

import importlib
import importlib.util
import os
import sys
from collections import OrderedDict, defaultdict
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ...kernels.jit import cache_root
from ...storage.errors import InputError
from ..rules.syntax import Function
from .links import LinkModel

Rows = list[tuple[Any, ...]]

_DEFAULT_EMBEDDING = "Xenova/all-MiniLM-L6-v2"
_MOST_TOKENS, _TEXTS_AT_ONCE, _MOST_KEPT_TEXTS = 256, 32, 20_000
_DIGITS = 4  # a batch's size can change the digits beyond these
_TENSORS = {"float": np.float32, "double": np.float64, "string": np.object_}


def loaded(function: Function) -> Callable[[Rows], Sequence[Any]]:
    if function.kind == "embedding":
        return _Embedding(Path(function.path) if function.path else _downloaded())
    if function.kind == "links":
        return LinkModel(Path(function.path))
    return _Onnx(function) if function.kind == "onnx" else _python(function)


def _of_the_extra(module: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError("it needs the ml extra: pip install 'starclean[ml]'") from None


def _session(path: Path) -> Any:
    runtime = _of_the_extra("onnxruntime")
    if not path.is_file():
        raise InputError(f"there is no file {path}")
    runtime.disable_telemetry_events()
    options = runtime.SessionOptions()
    options.log_severity_level = 4  # its errors are raised, and reported once
    return runtime.InferenceSession(str(path), options, providers=["CPUExecutionProvider"])


def _python(function: Function) -> Callable[[Rows], Sequence[Any]]:
    module_name, _, name = function.entry.rpartition(":")
    if function.path:
        spec = importlib.util.spec_from_file_location(f"starclean_{function.name}", function.path)
        if not (spec and spec.loader and Path(function.path).is_file()):
            raise InputError(f"there is no Python file {function.path}")
        module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
    else:
        module = importlib.import_module(module_name)
    call = getattr(module, name)
    if function.is_batched:
        return lambda rows: call(*map(list, zip(*rows, strict=True)))
    return lambda rows: [call(*row) for row in rows]


class _Onnx:
    """Its one input takes a row of arguments, or it has an input for each."""

    def __init__(self, function: Function) -> None:
        self._session = _session(Path(function.path))
        self._inputs, outputs = self._session.get_inputs(), self._session.get_outputs()
        self._output = function.entry or outputs[0].name
        if self._output not in (names := [output.name for output in outputs]):
            raise InputError(f"it has no output `{self._output}`, but {', '.join(names)}")

    def __call__(self, rows: Rows) -> list[Any]:
        types = [each.type.removeprefix("tensor(").removesuffix(")") for each in self._inputs]
        columns = [slice(None)] if len(types) == 1 else [slice(n, n + 1) for n in range(len(types))]
        wanted = [kind == "string" for kind in (types if types[1:] else types * len(rows[0]))]
        if len(wanted) != len(rows[0]):
            raise InputError(f"the model has {len(wanted)} inputs")
        fits = [[isinstance(value, str) for value in row] == wanted for row in rows]
        table = np.array([row for row, fit in zip(rows, fits, strict=True) if fit], object)
        if not len(table):
            return [NotImplemented] * len(rows)
        feed = {}
        for each, kind, column in zip(self._inputs, types, columns, strict=True):
            values = table[:, column].astype(_TENSORS.get(kind, kind))
            feed[each.name] = values.reshape(-1) if len(each.shape) == 1 else values
        [found] = self._session.run([self._output], feed)
        if isinstance(found, list):  # a classifier's probabilities, by class
            found = [[*classes.values()] for classes in found]
        results = iter(np.reshape(found, (len(table), -1))[:, -1].tolist())
        return [next(results) if fit else NotImplemented for fit in fits]


def _downloaded() -> Path:
    hub, files = _of_the_extra("huggingface_hub"), ("onnx/model.onnx", "tokenizer.json")
    is_service = "CACHE_DIRECTORY" in os.environ  # it has no home
    options = {"cache_dir": cache_root() / "models"} if is_service else {}
    try:
        found = [
            hub.hf_hub_download(_DEFAULT_EMBEDDING, f, local_files_only=True, **options)
            for f in files
        ]
    except OSError:
        found = [hub.hf_hub_download(_DEFAULT_EMBEDDING, file, **options) for file in files]
    return Path(found[-1]).parent


class _Embedding:
    """The cosine of two texts' mean token vectors."""

    def __init__(self, folder: Path) -> None:
        nested = folder / "onnx/model.onnx"
        self._session = _session(nested if nested.exists() else folder / "model.onnx")
        tokenizers = _of_the_extra("tokenizers")
        self._tokenizer = tokenizers.Tokenizer.from_file(str(folder / "tokenizer.json")).compile()
        self._truncation = tokenizers.Truncation(max_length=_MOST_TOKENS)
        self._vectors: OrderedDict[str, Any] = OrderedDict()

    def __call__(self, rows: Rows) -> list[Any]:
        texts = dict.fromkeys(value for row in rows for value in row if isinstance(value, str))
        self._embed([text for text in texts if text not in self._vectors])
        for text in texts:
            self._vectors.move_to_end(text)
        vectors = self._vectors
        found = [
            round(float(vectors[left] @ vectors[right]), _DIGITS)
            if left in texts and right in texts
            else NotImplemented
            for left, right in rows
        ]
        while len(vectors) > _MOST_KEPT_TEXTS:
            vectors.popitem(last=False)
        return found

    def _embed(self, texts: list[str]) -> None:
        by_length = defaultdict(list)  # with no padding, a text's vector does not rest on others
        for text in texts:
            ids = self._tokenizer.encode(text, padding=None, truncation=self._truncation).ids
            by_length[len(ids)].append((text, ids))
        for alike in by_length.values():
            for start in range(0, len(alike), _TEXTS_AT_ONCE):
                some, ids = zip(*alike[start : start + _TEXTS_AT_ONCE], strict=True)
                tokens = np.array(ids, np.int64)
                known = {"input_ids": tokens, "attention_mask": np.ones_like(tokens)}
                feed = {
                    each.name: known.get(each.name, 0 * tokens)
                    for each in self._session.get_inputs()
                }
                found = self._session.run(None, feed)[0]
                found = found.mean(axis=1) if found.ndim == 3 else found
                lengths = np.maximum(np.linalg.norm(found, axis=1, keepdims=True), 1e-12)
                self._vectors.update(zip(some, found / lengths, strict=True))
