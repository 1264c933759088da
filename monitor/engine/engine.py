"""The engine of one home: the only thing that the API, the command line and the pages talk to."""

import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Self

from monitor.core.errors import InputError
from monitor.core.home import DATABASE_FILE, SOURCES_FOLDER
from monitor.engine.access.authenticator import Authenticator
from monitor.engine.actor import Actor, needs
from monitor.engine.context import Context, OnProgress
from monitor.engine.live.state import LiveState
from monitor.engine.live.writer import Writer
from monitor.engine.notify.notifier import Notifier
from monitor.engine.saved_settings import load_saved
from monitor.engine.services import backtest, backup, importing
from monitor.engine.services.alarm_actions import AlarmActions
from monitor.engine.services.alarm_history import AlarmHistory
from monitor.engine.services.asset_modelling import AssetModelling
from monitor.engine.services.backtest import Backtest
from monitor.engine.services.channel_changes import ChannelChanges
from monitor.engine.services.charts import Charts
from monitor.engine.services.configuration import Configuration
from monitor.engine.services.exports import Exports
from monitor.engine.services.false_alarms import FalseAlarms
from monitor.engine.services.fleet import Fleet
from monitor.engine.services.imports import Imports
from monitor.engine.services.inflow import Inflow
from monitor.engine.services.jobs import Jobs
from monitor.engine.services.limits import Limits
from monitor.engine.services.machines import Machines
from monitor.engine.services.modelling import Modelling
from monitor.engine.services.replaying import Replaying
from monitor.engine.services.reports import Reports
from monitor.engine.services.setting_changes import record_setting_changes
from monitor.engine.services.site_status import SiteStatus, site_status
from monitor.engine.settings import Settings, load_settings
from monitor.sources.files import FileReading
from monitor.sources.source import Clock
from monitor.store.database import Store
from monitor.watch.asset.model import FittedAsset
from monitor.watch.fitted import FittedWatch
from monitor.watch.selection import Span


def wall_clock_us() -> int:
    return time.time_ns() // 1000


class Engine:
    """Any thread may call it. Only a `serving` engine runs sources, sends notifications and minds the clock."""

    def __init__(
        self, home: Path, settings: Settings | None = None, clock: Clock = wall_clock_us, serving: bool = False
    ) -> None:
        try:
            home.mkdir(0o700, parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"cannot use {home} as the home folder: {error.strerror}") from None
        self.home = home
        given, saved = settings or load_settings(home), load_saved(home)
        self.clock = clock
        store = Store(home / DATABASE_FILE, given.store_memory_mb)
        self._context = context = Context(clock, store, Writer(store, saved.beside(given), clock, serving))
        self.inflow = Inflow(context, home / SOURCES_FOLDER)
        context.writer.confirmed_us = self.inflow.confirmed_us
        self.configuration = Configuration(context, self.inflow, home, given, saved)
        self.fleet = Fleet(context)
        self.charts = Charts(context)
        self.alarm_actions = AlarmActions(context)
        self.alarm_history = AlarmHistory(context)
        self.exports = Exports(context)
        self.asset_models = AssetModelling(context)
        self.models = Modelling(context, self.asset_models)
        self.false_alarms = FalseAlarms(context, self.asset_models, self.models)
        self.imports = Imports(context)
        self.channel_changes = ChannelChanges(context)
        self.limits = Limits(context)
        self.machines = Machines(context)
        self.reports = Reports(context)
        self.notifier = Notifier(context, self.inflow)
        self.replays = Replaying(context)
        self.jobs = Jobs()
        self.authenticator = Authenticator(context, home)
        self.accounts = self.authenticator.accounts
        if serving:
            self.notifier.start()
            self.inflow.start()

    @property
    def settings(self) -> Settings:
        """With what has been saved on the Settings page."""
        return self._context.settings

    @needs("configure", "import a file")
    def import_file(
        self,
        reading: FileReading,
        by: Actor,
        nominal_rows: int | None = None,
        label: str = "",
        progress: OnProgress | None = None,
        nominal: importing.Nominal | None = None,
        replace: bool = False,
    ) -> importing.ImportReport:
        """`label`, such as the file's name, names it in the list of imports and in the record of actions.

        `nominal` is a stretch to learn from, in place of `nominal_rows`. With `replace`, the file's values overwrite
        stored ones that differ.
        """
        return importing.import_file(
            self._context, self.inflow, reading, by, nominal_rows, label, progress, nominal, replace
        )

    @needs("configure", "backtest a model")
    def backtest(
        self,
        watch: str,
        fitted: FittedWatch | FittedAsset,
        span: Span | None = None,
        progress: OnProgress | None = None,
        *,
        by: Actor,
    ) -> Backtest:
        return backtest.backtest(self._context, watch, fitted, span, progress)

    @needs("configure", "backtest an asset model")
    def backtest_asset(
        self,
        fitted: FittedAsset,
        judged: Sequence[str],
        span: Span | None = None,
        progress: OnProgress | None = None,
        *,
        by: Actor,
    ) -> Backtest:
        """`judged` are the channels that it is to judge; any other is only an input."""
        return backtest.backtest_asset(self._context, fitted, judged, span, progress)

    @needs("configure", "copy the store")
    def store_copy(self, by: Actor) -> Iterator[bytes]:
        self._context.record(by, "copy the store", DATABASE_FILE)
        return backup.store_copy(self._context)

    def record_settings(self, given: Settings) -> None:
        """`given` is what the user set, without what the server has filled in."""
        record_setting_changes(self._context, self.home, given)

    def tick(self) -> None:
        """Raise `stale` and end expired shelving now. A serving engine does so every second."""
        self._context.write(lambda live, db, now_us: live.tick(db, now_us, self.inflow.confirmed_us()))

    def tidy(self) -> None:
        """Sort and expire some stored rows now. The engine does so every second."""
        self._context.write(LiveState.tidy)

    def problem(self) -> str | None:
        """Why samples are not being taken, if they are not."""
        return self._context.writer.problem() or self.authenticator.problem()

    def site_status(self) -> SiteStatus:
        return site_status(self._context)

    def close(self) -> None:
        self.inflow.stop()
        self.notifier.stop()
        self.jobs.close()
        self._context.writer.close()
        self._context.store.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
