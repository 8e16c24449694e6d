"""Does what batches.py does, for two stars that a path joins. The key of each is its end of it."""

from .. import sets
from ..graph.pools import mix
from ..graph.timeline import FOREVER
from ..jit import Array, inlined, kernel
from ..values import INTEGER
from .batches import HORIZON, START, Batch, Side, add_centres, put_new_first, unfold_bucket
from .tables import FIRST_TOUCHED, KEY, TOUCHED, Table, find_bucket


@inlined
def _bucket_of(table: Table, vertex: int) -> int:
    table.buckets[0, KEY], table.buckets[0, KEY + 1] = INTEGER, vertex
    return find_bucket(table.buckets, table.chains, table.buckets, 0, mix(mix(0, INTEGER), vertex))


@kernel
def touched_ends(table: Table, out: Array) -> None:
    """Fill a set with the vertices whose buckets are touched."""
    sets.clear(out)
    bucket = table.counters[FIRST_TOUCHED]
    while bucket > 0:
        sets.add(out, table.buckets[bucket, KEY + 1])
        bucket = table.buckets[bucket, TOUCHED]


@kernel
def spread_from(own: Side, ends: Array, centres: Array, subjects: Array) -> None:
    """Fill the set `subjects` from the buckets of some ends, and with `centres`."""
    sets.clear(subjects)
    for end in ends:
        add_centres(own, _bucket_of(own.table, end), subjects)
    for centre in centres:
        sets.add(subjects, centre)


@kernel
def unfold_ends(other: Side, starts: Array, pairs: Array, layer: int, batch: Batch) -> int:
    """Make a group for each start, from the buckets of its rows of (start, end) in `pairs`.

    Returns how many other rows there are. If there is no room for them, the batch is of no use.
    """
    count, pair = 1, 0
    for group in range(len(starts)):
        first, horizon = count, FOREVER
        while pair < len(pairs) and pairs[pair, 0] == starts[group]:
            bucket, pair = _bucket_of(other.table, pairs[pair, 1]), pair + 1
            count, until = unfold_bucket(other, bucket, layer, batch.other, count)
            horizon = min(horizon, until)
        put_new_first(batch.other, first, count)
        batch.groups[group, START], batch.groups[group, HORIZON] = first, horizon
    batch.groups[len(starts), START] = count
    return count
