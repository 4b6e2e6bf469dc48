"""Spread work that is mostly compiled code over threads, with the results in order."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import copy_context
from typing import Any

Each = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]
"""Acts as `map` does."""


@contextmanager
def shared_out(threads: int) -> Iterator[Each]:
    """Yield a `map` that works only as many items ahead as it has threads, so memory stays flat."""
    if threads == 1:
        yield map
        return
    with ThreadPoolExecutor(threads) as pool:

        def each(function: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
            running: deque[Future[Any]] = deque()
            for item in items:
                # NumPy keeps its handling of overflows in the context.
                running.append(pool.submit(copy_context().run, function, item))
                if len(running) > threads:
                    yield running.popleft().result()
            while running:
                yield running.popleft().result()

        yield each
