"""Finds the chains of edges that are ways to the same thing, and makes one regular path of them."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from ....kernels.jit import Array
from ...rules.routes import Chain, Choice, Repeat, Route
from .paths import Hop, Links, Pairs, Walk, Word

_PROBED, _LONGEST_WORD, _WORDS_OF_A_LENGTH = 1000, 6, 16
_MOST_PARENTS, _MOST_SPELT_OUT, _SAME_ENDS, _NO_STRAY = 2, 3, 0.9, 3


def families(start: Walk, outward: bool, least: float) -> list[tuple[str | None, list[Word]]]:
    """Return each label of an end with the words that lead there, for more than the share `least`
    of the starts. The widest come first."""
    links, probed, found = start.population.facts.links, start.vertices, []
    if len(probed) > _PROBED:
        probed = np.random.default_rng(1).choice(probed, _PROBED, replace=False)
    words = _words(links, Pairs.starting(probed), outward)
    if len(words) < 2:
        return []
    everywhere = np.concatenate([pairs.ends for pairs in words.values()])
    for label in [*filter(None, links.labels_of(everywhere)), None]:
        ends = {}
        for word, pairs in words.items():
            if len((pairs := links.labelled(pairs, label)).ends):
                ends[word] = np.zeros(len(probed), np.int64)
                ends[word][pairs.subjects] = pairs.ends
        for family in _families(ends, is_any_label=label is None) if len(ends) > 1 else ():
            if (share := np.any([ends[word] for word in family], axis=0).mean()) > least:
                found.append((-share, len(found), label, family))
    return [(label, family) for *_, label, family in sorted(found)]


def walk_of(start: Walk, words: Sequence[Word], outward: bool, label: str | None) -> Walk:
    return start.on(Hop(_route(words), outward, label), words=words)


def _words(links: Links, start: Pairs, outward: bool) -> dict[Word, Pairs]:
    """Return the chains that lead upwards: each vertex has one such edge, or hardly more."""
    found: dict[Word, Pairs] = {}
    level: dict[Word, Pairs] = {(): start}
    for _ in range(_LONGEST_WORD):
        ways = {}
        for word, pairs in level.items():
            for step in links.steps(pairs, by_label=False):
                is_upward = step.outward == outward and step.ends <= _MOST_PARENTS * step.starts
                if is_upward and step.starts >= _NO_STRAY:
                    ways[*word, step.edge] = step.starts
        level = {
            word: links.follow(level[word[:-1]], Hop(word[-1], outward, None))
            for word in sorted(ways, key=lambda word: -ways[word])[:_WORDS_OF_A_LENGTH]
        }
        found |= level
    return found


def _families(ends: dict[Word, Array], *, is_any_label: bool) -> Iterator[list[Word]]:
    """Yield words that stand in for each other, and those with the words that climb on."""

    def is_nested(word: Word) -> bool:
        shorter = (ends[word[:n]] for n in range(1, len(word)) if word[:n] in ends)
        return any((each[ends[word] != 0] != 0).mean() > 0.5 for each in shorter)

    nested = [word for word in ends if is_nested(word)]
    left = sorted((w for w in ends if w not in nested), key=lambda w: -np.count_nonzero(ends[w]))
    if is_any_label:  # any chain leads to some vertex, but only a hierarchy repeats an edge
        repeated = {a for word in ends for a, b in itertools.pairwise(word) if a == b}
        nested = [word for word in nested if repeated.issuperset(word[1:])]
    while left:
        family, others, joint = [], [], np.zeros_like(ends[left[0]])
        for word in left:
            has_end = ends[word] != 0
            if ((joint == 0) | (joint == ends[word]))[has_end].mean() < _SAME_ENDS:
                others.append(word)
            elif not family or (has_end & (joint == 0)).sum() >= _NO_STRAY:
                family.append(word)
                joint = np.where(joint == 0, ends[word], joint)
        left = others
        if len(family) > 1:
            yield family
        if above := [w for w in nested if any(w[: len(each)] == each for each in family)]:
            yield family + above


def _route(words: Sequence[Word]) -> Route:
    """Return a short route that takes in these words. Three depths are taken to mean any depth."""
    head = _common_start(words)
    tail = _common_start([word[len(head) :][::-1] for word in words])[::-1]
    middles = sorted({word[len(head) : len(word) - len(tail)] for word in words})
    edges, lengths = sorted({*itertools.chain(*middles)}), sorted({*map(len, middles)})
    if not edges:
        return _chain(head)
    repeats = any(len({*middle}) < len(middle) for middle in middles)
    if lengths == [1] or (len(middles) <= _MOST_SPELT_OUT and lengths[0] and not repeats):
        return _chain([*head, Choice(tuple(map(_chain, middles))), *tail])
    taken = 0
    while len(edges) == 1 and head[-1:] == (*edges,):
        head, taken = head[:-1], taken + 1
    part = Choice(tuple(edges)) if len(edges) > 1 else edges[0]
    if len(lengths) > 2:
        return _chain([*head, Repeat(part, min(lengths[0] + taken, 1), None), *tail])
    return _chain([*head, Repeat(part, lengths[0] + taken, lengths[-1] + taken), *tail])


def _common_start(words: Sequence[Word]) -> Word:
    columns = zip(*words, strict=False)
    return tuple(edges[0] for edges in itertools.takewhile(lambda e: len({*e}) == 1, columns))


def _chain(parts: Sequence[Route]) -> Route:
    return parts[0] if len(parts) == 1 else Chain(tuple(parts))
