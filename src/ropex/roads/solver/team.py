"""Work on the batches of origins, shared among threads. Results keep their order, so no bit depends on the threads."""

from collections.abc import Callable, Generator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from typing import TypeVar

from ropex.runtime import clock

Item = TypeVar("Item")
Result = TypeVar("Result")


class Team:
    def __init__(self, threads: int) -> None:
        self._pool = ThreadPoolExecutor(threads) if threads > 1 else None

    def map(self, function: Callable[[Item], Result], items: Sequence[Item]) -> Generator[Result, None, None]:
        if self._pool is None or len(items) == 1:
            yield from map(function, items)
            return
        futures = [self._pool.submit(function, item) for item in items][::-1]
        try:
            while futures:
                yield futures.pop().result()
        finally:
            wait([future for future in futures if not future.cancel()])

    def haltable(self, function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
        """The same, given up on a signal or at the time limit."""
        results, pending = [], self.map(function, items)
        try:
            for result in pending:
                clock.check()
                results.append(result)
        finally:
            pending.close()
        return results
