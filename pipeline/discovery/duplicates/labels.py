"""What the user has said of pairs of vertices: known matches, and answers to questions."""

import numpy as np

from ....kernels.jit import Array
from ....storage.memory.graph import Graph
from ...models.texts import joined
from ..answers import Question, Topic
from ..search import Clock, Goals
from .groups import closure
from .records import Records

_KIND, _MOST_QUESTIONS, _MOST_SHOWN_EDGES = "same", 20, 8


class Labels:
    def __init__(self, graph: Graph, goals: Goals, clock: Clock) -> None:
        self._graph, self._answers, self._clock = graph, goals.answers, clock
        self._matches = self._vertices([name for pair in goals.matches for name in pair])
        count = graph.vertex_count + 1 if goals.matches else 0
        self.entities = closure(count, *self._matches.T)  # by vertex, as far as they are known
        self._questions_left = _MOST_QUESTIONS

    def may_ask(self) -> bool:
        return self._answers.may_ask and self._questions_left > 0

    def truth(self, records: Records) -> Array:
        """Return the known entity of each record."""
        return self.entities[records.vertices] if len(self.entities) else np.arange(len(records))

    def matches(self, records: Records) -> Array:
        """Return enough known pairs to name every record that has a known match."""
        truth = self.truth(records)
        last = np.zeros(truth.max() + 1, np.int64)
        np.maximum.at(last, truth, np.arange(len(records)))
        implied = np.column_stack([records.vertices, records.vertices[last[truth]]])
        return np.unique(records.pairs_among(np.concatenate([self._matches, implied]))[0], axis=0)

    def answered(self, records: Records) -> tuple[Array, Array]:
        """Return pairs and their answers. Those on vertices that have gone are left out."""
        answers = self._answers.of_kind(_KIND).items()
        given = {tuple(sorted([topic.vertex, topic.other])): answer for topic, answer in answers}
        vertices = self._vertices([name for pair in given for name in pair])
        pairs, is_here = records.pairs_among(vertices)
        return pairs, np.array([*given.values()], np.bool_)[is_here]

    def ask(self, records: Records, left: int, right: int) -> bool | None:
        """Ask whether two records are one thing, unless that is known."""
        vertices = records.vertices[[left, right]].tolist()
        if len(self.entities) and len({*self.entities[vertices].tolist()}) == 1:
            return None
        names = [*map(self._graph.id_of, vertices)]
        topic = Topic(_KIND, min(names), other=max(names))
        self._questions_left -= topic not in self._answers
        own, other = map(self._described, vertices)
        rows = [["", *names]]
        for field in records.fields:
            if (name := field.left.name) != (theirs := field.right.name):
                both = f"{name} / {theirs}"
                own[both], other[both] = own.pop(name, ""), other.pop(theirs, "")
        rows += [[name, own.get(name, ""), other.get(name, "")] for name in own | other]
        question = Question(topic, "Are these one thing?", [row for row in rows if any(row[1:])])
        return self._clock.answer_to(question, self._answers)

    def _described(self, vertex: int) -> dict[str, str]:
        values = self._graph.attributes(vertex).items()
        found = {name: joined(reported) for name, (reported, _) in values if name.isprintable()}
        for src, label, dst in self._graph.edges_at(vertex, _MOST_SHOWN_EDGES)[0]:
            name, end = (f"{label} ->", dst) if src == vertex else (f"<- {label}", src)
            found[name] = joined(found.get(name), self._graph.id_of(end))
        return found

    def _vertices(self, names: list[str]) -> Array:
        return self._graph.vertices_named(names).astype(np.int32).reshape(-1, 2)
