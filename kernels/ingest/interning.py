"""Gives each distinct text a number, from 1 up."""

from typing import NamedTuple

from ..intrinsics import Address, address_of, folded_product, prefetch, store_word, word_at
from ..jit import Array, inlined, kernel
from ..values import TEXT

# Positions in `state`: how many numbers are taken, 0 too, and the secrets that key the hash.
COUNT, FIRST_SECRET, SECOND_SECRET = range(3)

_NUMBER = 2**32 - 1


class Pool(NamedTuple):
    utf8: Array  # all texts end to end
    starts: Array  # where each starts, and one more to end the last
    slots: Array  # hash table of `hash << 32 | number`; its length is a power of two
    state: Array


@inlined
def first_bytes(word: int, count: int) -> int:
    return word if count >= 8 else word & ~(-1 << 8 * count)


@inlined
def copy_bytes(source: Address, target: Address, count: int) -> None:
    """Copy whole words, and so up to seven bytes too many."""
    while count > 0:
        store_word(target, word_at(source))
        source, target, count = source + 8, target + 8, count - 8


@inlined
def next_start(pool: Pool) -> Address:
    """Return where to put a text for `intern_next`."""
    return address_of(pool.utf8) + pool.starts[pool.state[COUNT]]


@inlined
def _hash(state: Array, text: Address, length: int) -> int:
    # Both factors hold a secret, so a sender cannot work out texts that collide.
    code = length
    while length > 0:
        word = first_bytes(word_at(text), length)
        code = folded_product(word ^ state[FIRST_SECRET], code ^ state[SECOND_SECRET])
        text, length = text + 8, length - 8
    return folded_product(code, state[FIRST_SECRET]) & _NUMBER >> 1


@inlined
def intern_next(pool: Pool, length: int) -> int:
    """Return the number of the text at `next_start`, and keep the text if it is new.

    Once three quarters of the slots are taken, further texts are kept but not found again.
    """
    utf8, starts, slots, state = address_of(pool.utf8), pool.starts, pool.slots, pool.state
    count, mask = state[COUNT], len(slots) - 1
    start = starts[count]
    code = _hash(state, utf8 + start, length)
    place = code & mask
    while slots[place]:
        number = slots[place] & _NUMBER
        if slots[place] >> 32 == code and starts[number + 1] - starts[number] == length:
            offset = differs = 0
            while offset < length and not differs:
                word = word_at(utf8 + start + offset) ^ word_at(utf8 + starts[number] + offset)
                differs = first_bytes(word, length - offset)
                offset += 8
            if not differs:
                return number
        place = (place + 1) & mask
    if 4 * count < 3 * len(slots):
        slots[place] = code << 32 | count
    starts[count + 1], state[COUNT] = start + length, count + 1
    return count


@kernel
def intern_all(pool: Pool, utf8: Array, starts: Array, chosen: Array, numbers: Array) -> None:
    """Fill in `numbers` for the `chosen` texts of another pool, none of them chosen twice.

    There must be room for all. Until a text's turn comes, `numbers` holds its place in `slots`.
    """
    slots, mask = pool.slots, len(pool.slots) - 1
    for position in range(len(chosen)):
        text = chosen[position]
        source = address_of(utf8) + starts[text]
        numbers[text] = _hash(pool.state, source, starts[text + 1] - starts[text]) & mask
    for position in range(len(chosen)):
        # A look-up misses the cache three times, so each of these is begun some texts earlier.
        if position + 12 < len(chosen):
            prefetch(slots, numbers[chosen[position + 12]])
            prefetch(pool.starts, slots[numbers[chosen[position + 8]]] & _NUMBER)
            prefetch(pool.utf8, pool.starts[slots[numbers[chosen[position + 4]]] & _NUMBER])
        text = chosen[position]
        length = starts[text + 1] - starts[text]
        copy_bytes(address_of(utf8) + starts[text], next_start(pool), length)
        numbers[text] = intern_next(pool, length)


@kernel
def rehash_texts(old: Array, slots: Array) -> None:
    mask = len(slots) - 1
    for position in range(len(old)):
        if old[position]:
            place = old[position] >> 32 & mask
            while slots[place]:
                place = (place + 1) & mask
            slots[place] = old[position]


@kernel
def renumber(writes: Array, numbers: Array, out: Array) -> None:
    """Copy `writes` to `out`, with each text number looked up in `numbers`."""
    for position in range(len(writes)):
        out[position] = writes[position]
        write = out[position]
        write.vertex, write.key = numbers[write.vertex], numbers[write.key]
        write.dst = numbers[write.dst]
        if write.kind == TEXT:
            write.bits = numbers[write.bits]
