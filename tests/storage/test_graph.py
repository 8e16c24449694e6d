import random

import numpy as np
import pytest

from starclean.pipeline import InputError, check
from starclean.storage.memory.arrays import Remapped
from starclean.storage.memory.graph import Graph
from starclean.storage.memory.values import TextList, Texts
from starclean.storage.memory.writes import writes_of
from starclean.storage.messages.updates import convert


def test_texts_are_numbered_as_they_come():
    r, texts, numbers = random.Random(1), Texts(), {}
    for size in (1, 0, 3, 5000, 10, 40_000):
        some = ["".join(r.choices("a\0é", k=r.randrange(20))) for _ in range(size)]
        expected = [numbers.setdefault(text, len(numbers) + 1) for text in some]
        assert texts.numbers_of(TextList.of(some)).tolist() == [0, *expected]
    assert list(texts.by_number) == ["", *numbers]
    assert texts[""] == numbers[""]


def test_texts_with_one_hash_stay_apart():
    texts = Texts()
    texts.pool.state[1:] = 0  # with no secrets, every hash is 0
    some = ["", "\0", "a", "a\0", "abcdefgh", "abcdefghi", "abcdefghj", "bbcdefghi"]
    assert [texts[text] for text in some * 2] == [*range(1, 9)] * 2


def test_each_edge_is_found_again_whatever_the_degree():
    r, graph, alive = random.Random(1), Graph(), {}
    for _ in range(40):
        updates = []
        for _ in range(100):
            src = r.randrange(30)
            edge = {"src": src, "label": r.choice("ab"), "dst": r.randint(0, src)}
            updates.append({"op": r.choice(["edge", "delete_edge"]), **edge})
            alive[*map(str, edge.values()),] = updates[-1]["op"] == "edge"
        graph.apply(writes_of([convert(updates)], graph.texts))
    found = [
        (
            (graph.id_of(e["src"]), graph.texts.by_number[e["label"]], graph.id_of(e["dst"])),
            e["alive"],
        )
        for e in graph.arrays.edges
        if e["src"]
    ]
    assert found == list(alive.items())


@pytest.mark.parametrize("is_held", [False, True])
def test_a_remapped_array_keeps_its_rows(is_held):
    rows = Remapped(3, np.dtype("i8"))
    rows.array[:] = 7
    held = rows.array if is_held else rows.array.copy()
    assert rows.grow(100_000).tolist() == [7] * 3 + [0] * 99_997
    assert held.tolist() == [7] * 3


@pytest.mark.parametrize(
    ("last", "cause"), [([{}, object()], "`op`"), ([object(), {}], "not JSON data")]
)
def test_the_first_bad_message_of_an_iterable_is_named(last, cause):
    with pytest.raises(InputError, match=f"message 10002: .*{cause}"):
        check([], [[]] * 10_001 + last)


def test_changes_are_collected_from_the_second_step_on():
    graph, counts = Graph(), []
    for value in (1, 2):
        update = {"op": "vertex", "id": "a", "attrs": {"v": value}}
        graph.apply(writes_of([convert(update)], graph.texts))
        counts.append(len(graph.end_step()[0]))
    assert counts == [0, 1]
