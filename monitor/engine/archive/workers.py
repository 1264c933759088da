"""Where tasks run: in this process, or on the workers of a Dask cluster."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from importlib.metadata import version
from typing import Any

from monitor.core.errors import BiaswatchError, InputError, UnavailableError
from monitor.core.kernel_cache import fingerprint

Task = Callable[[], Any]
# Yields each task's result as it comes, in any order.
Workers = Callable[[Sequence[Task]], Iterator[Any]]

CONNECTING_S = 10
FIRST_WORKER_S = 120


@contextmanager
def workers_at(scheduler: str | None) -> Iterator[Workers]:
    if scheduler is None:
        yield lambda tasks: (task() for task in tasks)
        return
    try:
        import distributed
    except ImportError:
        raise InputError("--scheduler needs Dask: install biaswatch with its extra, as biaswatch[dask]") from None
    try:
        client = distributed.Client(scheduler, timeout=CONNECTING_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise UnavailableError(f"no Dask scheduler answers at {scheduler}: {error}") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=FIRST_WORKER_S)
        except TimeoutError:
            raise UnavailableError(f"the scheduler at {scheduler} has had no worker for {FIRST_WORKER_S} s") from None
        yield partial(_on_cluster, client)


def _on_cluster(client: Any, tasks: Sequence[Task]) -> Iterator[Any]:
    """Dask runs again, on another worker, whatever a lost worker had not delivered."""
    import distributed

    finished = distributed.as_completed(
        client.map(_run, tasks, release=_release(), pure=False, key="biaswatch"), loop=client.loop
    )
    for future in finished:
        try:
            outcome = future.result()
        except distributed.KilledWorker:
            raise UnavailableError("one task has killed several workers in turn; do they lack memory?") from None
        except Exception as error:
            raise UnavailableError(f"the cluster failed: {type(error).__name__}: {error}") from None
        future.release()
        if isinstance(outcome, BiaswatchError):
            raise outcome
        yield outcome


def _run(task: Task, release: str) -> Any:
    """The user's mistakes go back as results, which keeps tracebacks out of the worker's log."""
    if (own := _release()) != release:
        return InputError(f"a worker has biaswatch {own}, and this computer {release}; install the same on all")
    try:
        return task()
    except BiaswatchError as error:
        return error


def _release() -> str:
    """Two checkouts may have one version number, and still give different results."""
    return f"{version('biaswatch')} ({fingerprint('monitor.engine.archive.runs')})"
