"""What a stage of the pipeline is. One instance serves all the watches of a set that need it."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, Generic, Protocol, TypeVar

import numpy as np

from monitor.core.arrays import Ints
from monitor.core.by_key import RecordsByKey
from monitor.core.state_parts import Parts, part_of
from monitor.watch.align.rows import AlignedRows
from monitor.watch.fitted import FittedWatch
from monitor.watch.results import StepResult
from monitor.watch.routing import Samples


@dataclass(frozen=True)
class Options:
    all_detectors: bool = True  # else each watch runs only the one that raises its alarms
    keep_scores: bool = True
    keep_expectations: bool = True
    raise_alarms: bool = True  # else a stage may leave out all that scores and expectations do not depend on


class Stage(ABC):
    """Its output must not depend on how the stream is cut into blocks, on other watches, or on a save and restore."""

    part: ClassVar[str]  # the name under which its state is saved
    version: ClassVar[int] = 1  # of that state

    def __init__(self, options: Options) -> None:
        self.options = options

    @abstractmethod
    def serves(self, fitted: FittedWatch) -> bool: ...

    @abstractmethod
    def add(self, key: int, fitted: FittedWatch, state: bytes | None) -> None:
        """`state` is from `save`; None is a fresh start."""

    @abstractmethod
    def remove(self, key: int) -> None:
        """Also takes a key that was never added, or whose `add` has failed."""

    @abstractmethod
    def save(self, key: int) -> bytes: ...

    def compiled(self, key: int) -> bytes | None:
        """All that `add` has made of a plain watch's model, if the stage can be given that in the model's place."""
        return None

    def add_compiled(self, key: int, channel: str, compiled: bytes, state: bytes | None) -> None:
        """As `add`, with what `compiled` gave."""
        raise NotImplementedError

    def state_in(self, parts: Parts) -> bytes | None:
        """Its part of a watch's saved state. A stage that raises its `version` converts the earlier ones here."""
        return part_of(parts, self.part, self.version)

    def pause(self, key: int) -> str | None:
        """Why it keeps the watch from judging. When that changes, it also puts it in `StepResult.pauses`."""
        return None


Data = TypeVar("Data")


class Expecter(Stage, Generic[Data]):
    """Runs one kind of model."""

    @abstractmethod
    def expect(self, samples: Samples, rows: AlignedRows, result: StepResult) -> Data:
        """What the checks read of its watches. `rows` has those that need aligning."""


class Check(Stage, Generic[Data]):
    # `Samples`, for a check that comes before alignment; else what an expecter gives, such as `Residuals`.
    reads: type[Data]

    @abstractmethod
    def advance(self, data: Data, result: StepResult) -> None:
        """Adds its episodes and scores to `result`. `data` may hold watches that it does not serve."""


class _Saved(Protocol):
    def save(self) -> bytes: ...


Own = TypeVar("Own", bound=_Saved)


class ObjectPerWatch(Stage, Generic[Own]):
    """The base of a stage whose numerics are an object for each watch, and not arrays over all of them."""

    def __init__(self, options: Options) -> None:
        super().__init__(options)
        self._served = RecordsByKey(np.bool_)
        self._by_key: dict[int, Own] = {}

    @abstractmethod
    def build(self, key: int, fitted: FittedWatch, state: bytes | None) -> Own: ...

    def add(self, key: int, fitted: FittedWatch, state: bytes | None) -> None:
        self._by_key[key] = self.build(key, fitted, state)
        self._served.put(key)

    def remove(self, key: int) -> None:
        self._by_key.pop(key, None)
        self._served.remove(key)

    def save(self, key: int) -> bytes:
        return self._by_key[key].save()

    def for_each(self, keys: Ints, result: StepResult, work: Callable[[Own, int], object]) -> None:
        """Calls `work` with the object of each of `keys` that it serves, and that key's place among them."""
        for n in np.flatnonzero(self._served.firsts(keys) >= 0).tolist():
            try:
                work(self._by_key[int(keys[n])], n)
            except Exception as error:  # one watch's trouble must not stop the others, nor cost a sample
                result.failures[int(keys[n])] = f"{type(error).__name__}: {error}"
