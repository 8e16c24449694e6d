"""A link-prediction model: frozen DistMult or ComplEx embeddings, trained elsewhere."""

import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from ...storage.errors import InputError

_ARRAYS = ("vertices", "vertex_vectors", "labels", "label_vectors")
_DIGITS = 6


class LinkModel:
    """Scores (src, label, dst) from 0 to 1. What it has never seen gets 0."""

    def __init__(self, path: Path) -> None:
        try:
            with np.load(path, allow_pickle=False) as saved:
                ids, self._vertices, labels, self._labels = (saved[name] for name in _ARRAYS)
        except (KeyError, ValueError, TypeError, EOFError, zipfile.BadZipFile):
            raise InputError(f"{path} is no .npz file with {', '.join(_ARRAYS)}") from None
        for names, vectors in (ids, self._vertices), (labels, self._labels):
            is_table = names.ndim == 1 and self._labels.ndim == 2 and vectors.dtype.kind in "fci"
            if not is_table or vectors.shape != (len(names), self._labels.shape[1]):
                raise InputError(f"{path} needs a vector of numbers for each name, of one length")
        self._vertex_rows = {str(name): row for row, name in enumerate(ids.tolist())}
        self._label_rows = {str(name): row for row, name in enumerate(labels.tolist())}

    def __call__(self, rows: list[tuple[Any, ...]]) -> list[Any]:
        by_name = self._vertex_rows, self._label_rows, self._vertex_rows
        found = np.array(
            [[d.get(x, -1) for d, x in zip(by_name, row, strict=True)] for row in rows]
        )
        src, label, dst = found[is_known := (found >= 0).all(axis=1)].T
        product = self._vertices[src] * self._labels[label] * self._vertices[dst].conj()
        scores = np.zeros(len(rows))
        scores[is_known] = (1 + np.tanh(product.real.sum(axis=1, dtype=np.float64) / 2)) / 2
        return scores.round(_DIGITS).tolist()
