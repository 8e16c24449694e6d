"""Work that would hold up the server's loop. Each kind has a lane, and waits behind no other."""

import asyncio
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

from .exchange import RefusedError

Result = TypeVar("Result")


class Lane:
    def __init__(self, threads: int, most_jobs: int) -> None:
        self._threads, self._room = asyncio.Semaphore(threads), most_jobs

    @property
    def is_full(self) -> bool:
        return not self._room

    async def run(self, job: Callable[[], Result]) -> Result:
        if self.is_full:
            raise RefusedError(
                503, "too many requests are waiting; try again", {"Retry-After": "1"}
            )
        outcome = Future[Result]()
        outcome.set_running_or_notify_cancel()

        def work() -> None:
            try:
                outcome.set_result(job())
            except Exception as error:
                outcome.set_exception(error)

        self._room -= 1
        try:
            async with self._threads:
                # A pool's thread would hold up the daemon's exit while it waits for the engine.
                threading.Thread(target=work, daemon=True).start()
                return await asyncio.wrap_future(outcome)
        finally:
            self._room += 1
