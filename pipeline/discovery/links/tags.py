"""The tag in an id: what is left without the start and the end that its label's ids share.

Things that belong together are often named alike, as are `pump-12` and `motor-12`.
"""

import re
from collections import Counter
from typing import NamedTuple

import numpy as np

from ....kernels.jit import Array
from ....storage.reading.arrow import encoded, pa, pc, strings, to_numpy
from ...rules.spelling import value_in_rule
from ..populations import Facts

_FEWEST_IDS, _IDS_READ, _NEARLY_ALL, _LONGEST = 20, 200, 0.95, 200
_CUT = re.compile(r"(?<=[\W_])|(?<=[^\W\d_])(?=\d)")  # after a mark, or from a letter to a digit


class Affixes(NamedTuple):
    start: str
    end: str

    def tag_of(self, variable: str) -> str:
        start, end = (re.sub(r"[][\\.+*?()|{}^$]", r"\\\g<0>", each) for each in self)
        pattern = "|".join([f"^{start}"] * bool(start) + [f"{end}$"] * bool(end))
        return (
            f"replace({variable}.id, {value_in_rule(pattern)}, '')" if pattern else f"{variable}.id"
        )

    def tests(self, variable: str) -> list[str]:
        both = zip(("starts", "ends"), self, strict=True)
        return [f"{variable}.id {test} with {value_in_rule(text)}" for test, text in both if text]


def tags(facts: Facts) -> dict[Affixes, tuple[Array, Array]]:
    """Return the vertices whose tag another has too, and a number for each one's tag."""
    graph, forms = facts.graph, dict[Affixes, None]()
    for vertices in (each for each in facts.labelled.values() if len(each) >= _FEWEST_IDS):
        ids = graph.ids_of(vertices[:: -(-len(vertices) // _IDS_READ)].astype(np.int32))
        start = _shared_start(ids)
        end = _shared_start([each[len(start) :][::-1] for each in ids])[::-1]
        forms[Affixes(start, end)] = None
    if len(forms) < 2:
        return {}
    alive = np.flatnonzero(graph.arrays.vertices["alive"][: graph.vertex_count + 1])
    every, owners, texts = strings(graph.ids_of(alive.astype(np.int32))), [], []
    for start, end in forms:
        fits = pc.and_(pc.starts_with(every, start), pc.ends_with(every, end))
        owners.append(alive[to_numpy(fits, bool)])
        texts.append(pc.utf8_slice_codeunits(every.filter(fits), len(start), -len(end) or None))
    numbers, _ = encoded(pa.concat_arrays(texts))
    is_shared, found = np.bincount(numbers) > 1, {}
    parts = np.split(numbers, np.cumsum([*map(len, owners)])[:-1])
    for form, vertices, own in zip(forms, owners, parts, strict=True):
        if is_shared[own].any():
            found[form] = vertices[is_shared[own]], own[is_shared[own]]
    return found


def _shared_start(ids: list[str]) -> str:
    starts = Counter(
        each[: cut.start()] for each in ids for cut in _CUT.finditer(each, 0, _LONGEST)
    )
    shared = (
        s for s, count in starts.items() if count >= _NEARLY_ALL * len(ids) and s.isprintable()
    )
    return max(shared, key=len, default="")
