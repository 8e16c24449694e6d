"""A link-prediction model: frozen DistMult or ComplEx embeddings, in an .npz file."""

import logging
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from ...storage.errors import InputError, nearest_hint, printable
from ...storage.files import written

_ARRAYS = ("vertices", "vertex_vectors", "labels", "label_vectors")
_DIGITS = 6

log = logging.getLogger("starclean")


def _rows_of(names: np.ndarray) -> dict[str, int]:
    texts = (n.decode(errors="replace") if isinstance(n, bytes) else str(n) for n in names.tolist())
    return {text: row for row, text in enumerate(texts)}


def save(
    path: Path, ids: list[str], vertices: np.ndarray, names: list[str], labels: np.ndarray
) -> None:
    arrays = np.array([each.encode() for each in ids]), vertices, np.array(names), labels
    with written(path) as file:
        np.savez_compressed(file, allow_pickle=False, **dict(zip(_ARRAYS, arrays, strict=True)))


class LinkModel:
    """Scores (src, label, dst) from 0 to 1. What it has never seen gets 0."""

    def __init__(self, path: Path) -> None:
        try:
            with np.load(path, allow_pickle=False) as saved:
                ids, self._vertices, labels, self._labels = (saved[name] for name in _ARRAYS)
        except (KeyError, ValueError, TypeError, EOFError, zipfile.BadZipFile) as error:
            if "Object arrays" in str(error):
                cause = "has an array of Python objects; save names with .astype(str)"
            else:
                cause = f"is no .npz file with {', '.join(_ARRAYS)}"
            raise InputError(f"{path} {cause}") from None
        for names, vectors in (ids, self._vertices), (labels, self._labels):
            is_table = names.ndim == 1 and self._labels.ndim == 2 and vectors.dtype.kind in "fci"
            if not is_table or vectors.shape != (len(names), self._labels.shape[1]):
                raise InputError(f"{path} needs a vector of numbers for each name, of one length")
        self._vertex_rows, self._label_rows = _rows_of(ids), _rows_of(labels)
        self._path, self._has_warned = path, False

    def __call__(self, rows: list[tuple[Any, ...]]) -> list[Any]:
        by_name = self._vertex_rows, self._label_rows, self._vertex_rows
        found = np.array(
            [[d.get(x, -1) for d, x in zip(by_name, row, strict=True)] for row in rows]
        )
        if not self._has_warned and (unknown := np.flatnonzero(found[:, 1] < 0)).size:
            name, self._has_warned = str(rows[unknown[0]][1]), True
            hint = nearest_hint(name, self._label_rows)
            log.warning("%s", printable(f"{self._path} has no label `{name}`{hint}"))
        src, label, dst = found[is_known := (found >= 0).all(axis=1)].T
        product = self._vertices[src] * self._labels[label] * self._vertices[dst].conj()
        scores = np.zeros(len(rows))
        scores[is_known] = (1 + np.tanh(product.real.sum(axis=1, dtype=np.float64) / 2)) / 2
        return scores.round(_DIGITS).tolist()
