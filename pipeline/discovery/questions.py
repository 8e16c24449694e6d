"""Asks the user whether a cell should have the value that a rule puts forward."""

from .answers import Question, Topic
from .populations import Population
from .search import Clock, Goals

_KIND, _MOST_QUESTIONS, _MOST_ATTRIBUTES = "value", 15, 30


class CellQuestions:
    def __init__(self, goals: Goals, clock: Clock) -> None:
        self._answers, self._clock, self._left = goals.answers, clock, _MOST_QUESTIONS
        self._known, self._goals = goals.answers.of_kind(_KIND), goals

    def known(self, population: Population, row: int, name: str, new: object) -> bool | None:
        """Return the answer that has been given, if there is one."""
        return self._known.get(_topic(population, row, name, new)) if self._known else None

    def ask(self, population: Population, row: int, name: str, new: object) -> bool | None:
        topic = _topic(population, row, name, new)
        may_ask = self._answers.may_ask and self._left and self._goals.wants(population.label, name)
        if topic in self._answers or not may_ask:
            return self._known.get(topic)
        self._left -= 1
        names = dict.fromkeys([name, *population.columns])
        cells = [(each, population.columns[each].value(row)) for each in names]
        shown = [(each, str(value)) for each, value in cells if value is not None]
        words = (
            f"Should {name} be `{new}`, and not {f'`{topic.value}`' if topic.value else 'empty'}?"
        )
        question = Question(topic, words, [("", topic.vertex), *shown[:_MOST_ATTRIBUTES]])
        if (answer := self._clock.answer_to(question, self._answers)) is not None:
            self._known[topic] = answer
        return answer


def _topic(population: Population, row: int, name: str, new: object) -> Topic:
    vertex = population.facts.graph.id_of(int(population.vertices[row]))
    old = population.columns[name].value(row)
    return Topic(_KIND, vertex, name, "" if old is None else str(old), str(new))
