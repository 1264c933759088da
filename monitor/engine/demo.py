"""The demo: the plant of data/demo.toml, fed to an engine by the same path as real samples."""

import logging
import threading
import tomllib
from typing import Any, Self, get_args

from pydantic import Field

from monitor.alarms.alarm import Priority, Verdict
from monitor.core.errors import InputError, NotFoundError, UnavailableError
from monitor.core.installation import APP_FOLDER
from monitor.core.records import Record
from monitor.core.times import SECOND_US
from monitor.engine.actor import Actor
from monitor.engine.engine import Engine
from monitor.engine.services.asset_modelling import NO_MODEL
from monitor.sources.batch import asset_of
from monitor.sources.simulator import DRIFT_S, PERIOD_US, Fault, FaultKind, SimulatedChannel, Simulator
from monitor.store.alarms import AlarmFilter
from monitor.watch.asset.model import Limits
from monitor.watch.config import WatchConfig
from monitor.watch.selection import Selection

log = logging.getLogger(__name__)

DEFINITION_FILE = APP_FOLDER / "data" / "demo.toml"
SOURCE = "simulator"
SCRIPT = Actor("demo script", "engineer")
LARGEST_FAULT_SD = 1000.0
MOST_ROWS_AT_ONCE = 3600  # after the computer has slept


class ScriptedFault(Record):
    channel: str
    watch: str | None = None  # that is to find it, if not the channel's own
    kind: FaultKind
    size: float
    start_s: int  # from the moment that the demo opens
    end_s: int | None = None
    grow_s: float = DRIFT_S
    power: float = 1.0
    note: str = ""  # with which its incident has been acknowledged
    verdict: Verdict | None = None


class ScriptedWatch(Record):
    name: str
    reason: str
    settings: dict[str, Any] = Field(default_factory=dict)


class DemoPlant(Record):
    title: str
    seed: int
    history_s: int
    nominal_s: int
    unwatched: dict[str, str]  # with the reason
    priorities: dict[str, Priority]
    limits: dict[str, Limits]
    channel: tuple[SimulatedChannel, ...]
    watch: tuple[ScriptedWatch, ...]
    fault: tuple[ScriptedFault, ...]

    @classmethod
    def load(cls) -> Self:
        return cls.parse(tomllib.loads(DEFINITION_FILE.read_text("utf-8")))


class Demo:
    """Building it fills the engine's home with history. Entering it keeps the plant running by the engine's clock."""

    def __init__(self, engine: Engine, plant: DemoPlant | None = None) -> None:
        self._engine = engine
        self._plant = plant = plant or DemoPlant.load()
        self.title = plant.title
        self._faultable = {one.name: one for one in plant.channel if one.measured and not one.cycle}
        self.channels = tuple(sorted(self._faultable))
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name="biaswatch-demo", daemon=True)

        self._history_end_us = engine.clock() // SECOND_US * SECOND_US
        start_us = self._history_end_us - plant.history_s * SECOND_US
        self._simulator = Simulator(plant.channel, start_us, plant.seed)
        self._script([fault for fault in plant.fault if fault.start_s < 0], self._history_end_us)
        self._set_up_watches(start_us)
        self._feed_history(plant.history_s - plant.nominal_s)
        self._answer_past_alarms()
        # Counted from here, as a first start spends a while compiling.
        self._script([fault for fault in plant.fault if fault.start_s >= 0], engine.clock())

    def inject(self, channel: str, kind: FaultKind, size_sd: float = 4.0) -> Fault:
        """In place of any fault that the channel has. The size is in standard deviations of its sensor's noise."""
        simulated = self._named(channel)
        if kind not in get_args(FaultKind):
            raise InputError(f'"{kind}" is not a kind of fault; choose step or drift')
        if not 0 < abs(size_sd) <= LARGEST_FAULT_SD:
            raise InputError(f"the size must be between ±{LARGEST_FAULT_SD:g} standard deviations, and not zero")
        fault = Fault(kind, size_sd * simulated.sd, simulated.unit, self._simulator.next_us)
        self._simulator.remove_faults(channel)
        self._simulator.add_fault(channel, fault)
        return fault

    def remove(self, channel: str) -> None:
        self._simulator.remove_faults(self._named(channel).name)

    def faults(self) -> dict[str, Fault]:
        """Those that are present or about to begin, by channel."""
        return self._simulator.faults()

    def catch_up(self) -> None:
        """Send the samples that are due."""
        while (due := (self._engine.clock() - self._simulator.next_us) // PERIOD_US + 1) > 0:
            self._engine.inflow.ingest(self._simulator.advance(min(due, MOST_ROWS_AT_ONCE)), SOURCE)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopping.set()
        self._thread.join()

    def _run(self) -> None:
        while not self._stopping.wait(0.2):
            try:
                self.catch_up()
            except UnavailableError as error:
                log.warning("Simulated samples were not stored: %s", error)

    def _named(self, channel: str) -> SimulatedChannel:
        if channel not in self._faultable:
            raise NotFoundError(f'the simulated plant has no watched channel named "{channel}"')
        return self._faultable[channel]

    def _script(self, faults: list[ScriptedFault], zero_us: int) -> None:
        for fault in faults:
            start_us = zero_us + fault.start_s * SECOND_US
            end_us = None if fault.end_s is None else zero_us + fault.end_s * SECOND_US
            unit = self._named(fault.channel).unit
            timed = Fault(fault.kind, fault.size, unit, start_us, end_us, fault.grow_s, fault.power)
            self._simulator.add_fault(fault.channel, timed)

    def _feed_history(self, rows: int) -> None:
        self._engine.inflow.ingest(self._simulator.advance(rows), "simulated history", "history")

    def _set_up_watches(self, start_us: int) -> None:
        """Asset models and plain channels learn by themselves. The rest is set up as an engineer would do it."""
        engine, plant = self._engine, self._plant
        self._feed_history(1)
        for asset in sorted({asset_of(watch.name) for watch in plant.watch}):  # these show the other kinds of watch
            if engine.asset_models.status(asset).learning:
                engine.asset_models.activate(asset, NO_MODEL, SCRIPT)
        waiting = {watch.name: "waits for its model" for watch in plant.watch if watch.name in self._faultable}
        for name, reason in (plant.unwatched | waiting).items():
            engine.fleet.switch(name, False, SCRIPT, reason)
        self._feed_history(plant.nominal_s - 1)
        nominal = Selection.between(start_us, self._simulator.next_us - PERIOD_US)
        for watch in plant.watch:
            config = WatchConfig.parse({"channels": [watch.name]} | watch.settings)
            engine.models.save(engine.models.fit(watch.name, config, nominal, by=SCRIPT), SCRIPT, watch.reason)
        for name, priority in plant.priorities.items():
            engine.fleet.set_priority(name, priority, SCRIPT)
        for name, limits in plant.limits.items():
            engine.limits.set(name, limits.low, limits.high, by=SCRIPT)

    def _answer_past_alarms(self) -> None:
        for fault in self._plant.fault:
            start_us = self._history_end_us + fault.start_s * SECOND_US
            end_us = self._history_end_us + (fault.end_s or 0) * SECOND_US
            wanted = AlarmFilter(watch=fault.watch or fault.channel, start_us=start_us, end_us=end_us)
            for incident in self._engine.alarm_history.incidents(wanted) if fault.note else ():
                self._engine.alarm_actions.acknowledge_incidents([incident.id], SCRIPT, fault.note)
                if fault.verdict:
                    self._engine.alarm_actions.judge_incident(incident.id, fault.verdict, SCRIPT)
