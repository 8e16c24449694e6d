"""A breadth-first search over plain lists of pairs."""

from ..jit import Array, kernel


@kernel
def flood(
    sources: Array, targets: Array, seeds: Array, heads: Array, following: Array, parts: Array,
    order: Array,
) -> int:  # fmt: skip
    """List in `order` all that the seeds lead to, seed by seed. Return how many there are.

    `heads` and `parts` have a zero for each node, and `following` a place for each pair. `parts`
    gets, counted from 1, the place in `order` of the seed from which a node was first reached.
    """
    for pair in range(len(sources) - 1, -1, -1):
        following[pair], heads[sources[pair]] = heads[sources[pair]], pair + 1
    done = count = 0
    for seed in seeds:
        if not parts[seed]:
            parts[seed], order[count], count = count + 1, seed, count + 1
        while done < count:
            pair, done = heads[order[done]], done + 1
            while pair:
                target, pair = targets[pair - 1], following[pair - 1]
                if not parts[target]:
                    parts[target], order[count], count = parts[seed], target, count + 1
    return count
