"""A file of asset models, sent as the whole body."""

from monitor.api.call import Call
from monitor.api.replies import Progress
from monitor.api.wire import Shown
from monitor.core.records import Record
from monitor.engine.archive.loading import load_assets
from monitor.engine.archive.model_file import read_models
from monitor.engine.context import OnProgress


class Load(Record):
    name: str = "upload"  # for messages and the record of actions
    reason: str = ""
    judge_again: bool = False


class Loaded(Shown):
    asset: str
    version: int | None
    error: str | None


def load(call: Call, asked: Load) -> list[Loaded] | Progress:

    def task(progress: OnProgress) -> list[Loaded]:
        assert call.file
        models, reason = read_models(call.file, asked.name), asked.reason or f"loaded from {asked.name}"
        return [*map(Loaded.of, load_assets(call.engine, models, call.by, reason, asked.judge_again, progress))]

    return call.long(task)
