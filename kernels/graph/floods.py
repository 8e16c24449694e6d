"""A search over plain lists of pairs."""

from ..jit import Array, kernel


@kernel
def flood(
    sources: Array, targets: Array, seeds: Array, is_deep: bool, heads: Array, following: Array,
    waiting: Array, parts: Array, order: Array,
) -> int:  # fmt: skip
    """List in `order` all that the seeds lead to, depth first or breadth first. Return how many.

    `heads` and `parts` have a zero for each node, `waiting` a place for each, and `following` one
    for each pair. `parts` gets a number above 0, which is the same for all that one seed adds.
    """
    for pair in range(len(sources) - 1, -1, -1):
        following[pair], heads[sources[pair]] = heads[sources[pair]], pair + 1
    count = 0
    for seed in seeds:
        if parts[seed]:
            continue
        parts[seed], waiting[0], first, end = count + 1, seed, 0, 1
        while first < end:
            node = waiting[end - 1 if is_deep else first]
            first, end = (first, end - 1) if is_deep else (first + 1, end)
            order[count], count, pair = node, count + 1, heads[node]
            while pair:
                target, pair = targets[pair - 1], following[pair - 1]
                if not parts[target]:
                    parts[target], waiting[end], end = parts[seed], target, end + 1
    return count
