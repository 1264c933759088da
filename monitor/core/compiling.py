"""The first run after installing, in which the kernels are compiled on two cores.

The job compiles what it calls, as ever. Meanwhile a second process fills the disk cache from the end of the job's list.
"""

import gc
import os
import subprocess
import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import chain
from typing import Any

from monitor.core.kernel_cache import can_cache, is_cached
from monitor.core.kernel_list import Job, Listed, kernels_of
from monitor.core.kernel_parts import ON_FIRST_USE


def uncompiled(job: Job | None) -> list[Listed]:
    """The job's kernels that the disk cache lacks. With no job, all."""
    listed = [one for one in kernels_of(job) if one.kernel]
    return [one for one in listed if not is_cached(one.kernel)]


@contextmanager
def compiling_ahead(missing: Sequence[Listed], progress: Callable[[float], None]) -> Iterator[None]:
    """`progress` is told, from any thread, what share of `missing` has been taken up."""
    tracker = _Tracker(missing, progress)
    second = _second_process(missing) if _cores() > 1 and all(can_cache(one.kernel) for one in missing) else None
    follower = threading.Thread(target=tracker.follow, args=(second.stdout if second else (),), daemon=True)
    follower.start()
    ON_FIRST_USE.append(tracker.take_up)
    try:
        yield
    finally:
        ON_FIRST_USE.remove(tracker.take_up)
        if second:
            second.kill()
            follower.join()
            second.communicate()


class _Tracker:
    def __init__(self, missing: Sequence[Listed], progress: Callable[[float], None]) -> None:
        self._kernels, self._progress = {one.name: one.kernel for one in missing}, progress
        self._left = set(self._kernels.values())
        self._elsewhere = None  # the kernel that the second process is at
        self._moved = threading.Condition()

    def take_up(self, kernel: Any) -> None:
        """Waits for a kernel that the second process has begun, which is quicker than to begin it again."""
        with self._moved:
            self._moved.wait_for(lambda: self._elsewhere is not kernel)
            self._note(kernel)

    def follow(self, names: Iterable[str]) -> None:
        for name in chain(names, [""]):
            with self._moved:
                self._elsewhere = self._kernels.get(name.strip())
                self._moved.notify_all()
                self._note(self._elsewhere)

    def _note(self, kernel: Any) -> None:
        if kernel in self._left:
            self._progress(1 - len(self._left) / len(self._kernels))
            self._left.remove(kernel)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _second_process(missing: Sequence[Listed]) -> "subprocess.Popen[str] | None":
    if not missing:
        return None
    try:
        return subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, *(f"{one.name} {one.arguments}" for one in reversed(missing))],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "OPENBLAS_NUM_THREADS": "1"},
            text=True,
        )
    except OSError:
        return None


if __name__ == "__main__":
    gc.set_threshold(100_000)
    for line in sys.argv[1:]:
        listed = Listed(*line.split(" ", 1))
        print(listed.name, flush=True)  # fails, and so ends this process, once the first one has gone
        with suppress(Exception):  # the first one compiles it when it is called, and tells of any mistake
            listed.compile()
