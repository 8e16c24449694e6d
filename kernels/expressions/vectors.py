"""Products of sparse vectors, whose features are in ascending order."""

from ..jit import Array, kernel


@kernel
def dot_products(
    starts: Array, features: Array, weights: Array, left: Array, right: Array, out: Array
) -> None:
    for pair in range(len(out)):
        here, end = starts[left[pair]], starts[left[pair] + 1]
        there, other_end, total = starts[right[pair]], starts[right[pair] + 1], 0.0
        while here < end and there < other_end:
            feature, other = features[here], features[there]
            if feature == other:
                total += weights[here] * weights[there]
            here += feature <= other
            there += other <= feature
        out[pair] = total
