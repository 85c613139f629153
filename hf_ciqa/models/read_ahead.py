"""Prefetches results in threads, in order and within a memory limit."""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

# The limit for encoded images that wait for a thread. A larger image is queued alone.
_MOST_SOURCE_BYTES = 128 * 2**20
# The limit for results that wait for the consumer. Each thread may exceed it by one result.
_MOST_RESULT_BYTES = 512 * 2**20

_Result = TypeVar("_Result")


def bytes_held(source: Any) -> int:
    content = source.get("bytes") if isinstance(source, Mapping) else source
    return len(content) if isinstance(content, bytes) else 0


class _Budget:
    """Blocks threads while the results exceed the limit, except the one whose result the consumer needs next."""

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._held = self._awaited = 0
        self._blocked: set[int] = set()
        self._is_closed = False

    @property
    def is_spent(self) -> bool:
        return self._held >= _MOST_RESULT_BYTES

    def admits(self, index: int) -> bool:
        with self._changed:
            self._blocked.add(index)
            self._changed.wait_for(lambda: not self.is_spent or index <= self._awaited or self._is_closed)
            self._blocked.remove(index)
            return not self._is_closed

    def hold(self, result: _Result) -> _Result:
        with self._changed:
            self._held += getattr(result, "nbytes", 0)
        return result

    def release(self, result: _Result) -> _Result:
        with self._changed:
            self._held -= getattr(result, "nbytes", 0)
            self._awaited += 1
            # A thread that wakes in vain takes the GIL from the consumer.
            if not self.is_spent or self._awaited in self._blocked:
                self._changed.notify_all()
        return result

    def close(self) -> None:
        with self._changed:
            self._is_closed = True
            self._changed.notify_all()


def read_ahead(
    read: Callable[[Any], _Result], sources: Iterable[Any], *, can_wait: Callable[[Any], bool], workers: int, depth: int
) -> Iterator[_Result]:
    """`read` of each source, up to `depth` sources ahead. A result's `nbytes`, if it has any, count towards the limit.

    Only sources that `can_wait` go to the threads. The others are read at once, since the caller may close a file or
    refill an array as soon as the next source is asked for.
    """
    pool, budget = ThreadPoolExecutor(workers, thread_name_prefix="hf-ciqa-decode"), _Budget()
    waiting: deque[tuple[Future[Any], int]] = deque()
    source_bytes = 0

    def read_within_budget(index: int, source: Any) -> _Result | None:
        return budget.hold(read(source)) if budget.admits(index) else None

    def first_result() -> _Result:
        nonlocal source_bytes
        future, size = waiting.popleft()
        source_bytes -= size
        return budget.release(future.result())

    try:
        for index, source in enumerate(sources):
            if can_wait(source):
                future = pool.submit(read_within_budget, index, source)
            else:
                future = Future()
                future.set_result(budget.hold(read(source)))
            waiting.append((future, bytes_held(source)))
            source_bytes += waiting[-1][1]
            del source, future
            while waiting and (len(waiting) > depth or source_bytes > _MOST_SOURCE_BYTES or budget.is_spent):
                yield first_result()
        while waiting:
            yield first_result()
    finally:
        budget.close()
        pool.shutdown(wait=False, cancel_futures=True)
