"""Files, sent as the whole body, with their options in the query."""

from typing import Any

from pydantic import field_validator

from monitor.api.call import Call
from monitor.api.inspection import Inspection, inspection
from monitor.api.replies import Progress
from monitor.api.wire import Shown, taken_from
from monitor.engine.context import OnProgress
from monitor.sources.files import FileOptions, read_file

READING_SHARE = 0.3  # of an import's progress


class InspectFile(FileOptions):
    name: str = "upload"  # for messages and the record of actions

    @field_validator("missing", "channel_columns", "value_columns", "ignore_columns", "good_quality", mode="before")
    @classmethod
    def _listed(cls, given: Any) -> Any:
        return [given] if isinstance(given, str) else given

    def options(self, site_timezone: str) -> FileOptions:
        given = {name: getattr(self, name) for name in self.model_fields_set & FileOptions.model_fields.keys()}
        return FileOptions.parse({"timezone": site_timezone} | given)


class ImportFile(InspectFile):
    nominal_rows: int | None = None
    replace: bool = False


class RejectedLine(Shown):
    line: int = taken_from("index")
    channel: str | None
    reason: str


class PassedOver(Shown):
    judged: int
    nominal: int
    bad: int
    skipped: int
    text: str = taken_from("sentence")


class Imported(Shown):
    channels: list[str]
    stored: int
    duplicates: int
    rejected: int
    first_rejections: list[RejectedLine]
    alarms: int
    notes: list[str]
    id: int
    replaced: int
    unjudged: dict[str, int]
    passed_over: PassedOver | None


def inspect(call: Call, asked: InspectFile) -> Inspection:
    assert call.file
    with read_file(call.file, asked.options(call.engine.settings.timezone)) as reading:
        return inspection(reading)


def import_(call: Call, asked: ImportFile) -> Imported | Progress:
    options = asked.options(call.engine.settings.timezone)

    def task(progress: OnProgress) -> Imported:
        def storing(share: float) -> None:
            progress(READING_SHARE + (1 - READING_SHARE) * share)

        assert call.file
        with read_file(call.file, options, lambda share: progress(READING_SHARE * share)) as reading:
            given = reading, call.by, asked.nominal_rows, asked.name, storing
            report = call.engine.import_file(*given, replace=asked.replace)
            return Imported.of(vars(report) | {"passed_over": call.engine.imports.passed_over(reading)})

    return call.long(task)
