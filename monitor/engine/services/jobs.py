"""Long tasks that run in the background while a page goes on."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import Generic, TypeVar

from monitor.engine.context import OnProgress

Result = TypeVar("Result")


class Job(Generic[Result]):
    def __init__(self, pool: ThreadPoolExecutor, task: Callable[[OnProgress], Result]) -> None:
        self.progress = 0.0
        self._future: Future[Result] = pool.submit(task, self._advance)

    def _advance(self, share: float) -> None:
        self.progress = min(max(share, 0.0), 1.0)

    @property
    def done(self) -> bool:
        return self._future.done()

    def wait(self, timeout_s: float) -> bool:
        """Whether the task is done within this time."""
        return self.done or bool(wait([self._future], timeout_s).done)

    def result(self) -> Result:
        """Waits for the task, and raises what it raised."""
        return self._future.result()


class Jobs:
    def __init__(self) -> None:
        # Two, so that a long import does not hold up a fit; more would starve the writer on a small machine.
        self._pool = ThreadPoolExecutor(2, thread_name_prefix="biaswatch-job")

    def start(self, task: Callable[[OnProgress], Result]) -> Job[Result]:
        return Job(self._pool, task)

    def close(self) -> None:
        self._pool.shutdown(wait=False, cancel_futures=True)
