"""The threads that share a fit. Each task has its own random stream, so their number does not change the result."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, Self, TypeVar

Result = TypeVar("Result")


class Workers:
    """Tasks start in the order given. So one may wait for an earlier task, but must not start another."""

    def __init__(self, threads: int = 1) -> None:
        self._pool = ThreadPoolExecutor(threads, "blend") if threads > 1 else None

    def start(self, task: Callable[..., Result], *arguments: Any) -> Callable[[], Result]:
        """A function that waits for the task's result. With one thread, the task runs only once that is called."""
        if self._pool is None:
            return _deferred(partial(task, *arguments))
        return self._pool.submit(task, *arguments).result

    def map(self, task: Callable[[Any], Result], items: Iterable[Any]) -> list[Result]:
        started = [self.start(task, item) for item in items]
        return [result() for result in started]

    def settle(self, started: Iterable[Callable[[], Any]]) -> None:
        """Wait until none of these tasks is running, without needing their results."""
        if self._pool is not None:
            for result in started:
                result()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: Any) -> None:
        if self._pool is not None:
            self._pool.shutdown(cancel_futures=True)


ONE_THREAD = Workers()


def _deferred(task: Callable[[], Result]) -> Callable[[], Result]:
    """The task runs once, and is then let go with its arguments."""
    waiting = [task]
    results: list[Result] = []

    def result() -> Result:
        if waiting:
            results.append(waiting.pop()())
        return results[0]

    return result


def thread_count(n_jobs: int | None) -> int:
    """As in scikit-learn: None is 1 unless joblib is set otherwise, −1 is every core, and −2 is all but one."""
    if n_jobs is not None and n_jobs > 0:  # joblib would allow only one inside a pool's process
        return n_jobs
    from joblib import effective_n_jobs  # slow, and not needed to check a config

    return effective_n_jobs(n_jobs)
