"""Puts a second core to work on what a loop will need next."""

import itertools
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

_ITEMS_AHEAD = 3


def map_ahead(function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """Like `map`, with `function` on another thread. It gains only if that releases the GIL."""
    with ThreadPoolExecutor(1, "starclean-ahead") as thread:
        # The items are drawn on this thread, where Ctrl-C can end a wait for input.
        futures = (thread.submit(function, item) for item in items)
        ahead = deque(itertools.islice(futures, _ITEMS_AHEAD))
        while ahead:
            result = ahead.popleft().result()
            ahead.extend(itertools.islice(futures, 1))
            yield result
