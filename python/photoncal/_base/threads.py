"""Python's own threads, for work that releases its lock."""

from collections import deque
from collections.abc import Callable, Generator, Iterable
from typing import TypeVar

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")


def in_order(work: Callable[[Item], Outcome], items: Iterable[Item], threads: int) -> Generator[Outcome]:
    """As `map`, with two items in hand for each thread. Close it to end the threads early."""
    if threads == 1:
        yield from map(work, items)
    else:
        yield from in_background(work, items, threads, 2 * threads)


def in_background(
    work: Callable[[Item], Outcome], items: Iterable[Item], threads: int, in_hand: int
) -> Generator[Outcome]:
    """As `in_order`, but even one thread works beside the caller, and so many items are in hand."""
    from concurrent.futures import Future, ThreadPoolExecutor

    pending: deque[Future[Outcome]] = deque()
    pool = ThreadPoolExecutor(threads, thread_name_prefix="photoncal")
    try:
        for item in items:
            pending.append(pool.submit(work, item))
            if len(pending) >= in_hand:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
