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
        return
    from concurrent.futures import Future, ThreadPoolExecutor

    pending: deque[Future[Outcome]] = deque()
    pool = ThreadPoolExecutor(threads, thread_name_prefix="photoncal")
    try:
        for item in items:
            pending.append(pool.submit(work, item))
            if len(pending) >= 2 * threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


def read_ahead(read: Callable[[int], Item], count: int, most: int) -> Generator[Item]:
    """Items 0 to `count`, which one other thread reads in order, up to `most` ahead. Close it to end that."""
    from concurrent.futures import ThreadPoolExecutor

    pool = ThreadPoolExecutor(1, thread_name_prefix="photoncal")
    try:
        pending = deque(pool.submit(read, index) for index in range(min(most, count)))
        for index in range(most, count + most):
            yield pending.popleft().result()
            if index < count:
                pending.append(pool.submit(read, index))
    finally:
        pool.shutdown(cancel_futures=True)
