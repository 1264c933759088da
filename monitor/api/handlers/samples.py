"""Samples in and out, their channels, and the sources that send them."""

from typing import Annotated

from pydantic import Field

from monitor.api.call import Call, Takes
from monitor.api.replies import Download, Gives, Reply, download, error_json
from monitor.api.wire import LONGEST_PAGE, GivenTime, Nothing, Page, Range, Repeated, Shown, Time, taken_from
from monitor.core.records import Record
from monitor.engine.services.exports import Format
from monitor.sources.json_samples import parse_samples
from monitor.sources.line_protocol import parse_lines

NAMED_LINES = 20


class Channel(Shown):
    name: str
    unit: str
    samples: int
    last_time: Time | None
    state: str
    first_time: Time | None
    last_value: float | None


class SetUnit(Record):
    channel: str
    unit: str


class ExportSamples(Range):
    channel: Annotated[tuple[str, ...], Repeated] = ()
    asset: str | None = None
    format: Format = "csv"


class Connection(Shown):
    kind: str
    state: str
    last_error: str | None
    left_out: dict[str, int] = taken_from("counts")


class Source(Shown):
    name: str = taken_from("source")
    stored: int
    duplicates: int
    rejected: int
    late: int
    ahead: int
    unjudged: dict[str, int]
    per_second: float
    last_at: Time | None = taken_from("last_us")
    connection: Connection | None = taken_from("status")


class Latest(Record):
    limit: int = Field(200, ge=0, le=LONGEST_PAGE)


class Rejection(Shown):
    time: Time = taken_from("time_us")
    source: str
    channel: str | None
    index: int = taken_from("place")
    reason: str


class Sample(Shown):
    channel: str
    time: GivenTime
    value: float | bool | str | None
    unit: str | None = None
    quality: str | int | bool | None = None


class Samples(Shown):
    samples: list[Sample]


class RejectedSample(Shown):
    index: int
    reason: str


class Receipt(Shown):
    """The last three are there only if a stored sample has not been judged yet."""

    stored: int
    duplicates: int
    rejected: list[RejectedSample]
    late: int = 0
    ahead: int = 0
    unjudged: dict[str, int] = Field(default_factory=dict)


class WriteLines(Record):
    precision: str = Field("ns", description="The unit of the times: ns, us, ms or s")


def post(call: Annotated[Call, Takes(body=Samples)]) -> Annotated[dict[str, object], Gives(Receipt)]:
    receipt = call.engine.inflow.receive(parse_samples(call.body, call.engine.settings.zone), "http", call.by)
    # Plain, since there may be a million, and a model of each would take three times the memory.
    rejected = [{"index": one.index, "reason": one.reason} for one in receipt.rejected]
    answer = {"stored": receipt.stored, "duplicates": receipt.duplicates, "rejected": rejected}
    if receipt.late or receipt.ahead or receipt.unjudged:
        answer |= {"late": receipt.late, "ahead": receipt.ahead, "unjudged": dict(receipt.unjudged)}
    return answer


def write_lines(call: Annotated[Call, Takes(query=WriteLines)]) -> Annotated[Reply, Gives(None, 204)]:
    """Telegraf does not send a batch again after a 400, which is right: its good lines are stored."""
    parsed = parse_lines(call.body, dict(call.query).get("precision") or "ns", call.engine.clock())
    receipt = call.engine.inflow.receive(parsed.batch, "line protocol", call.by)
    counts = {"stored": receipt.stored, "duplicates": receipt.duplicates, "skipped-strings": parsed.skipped_strings}
    counts |= {"late": receipt.late, "ahead": receipt.ahead, "unjudged": sum(receipt.unjudged.values())}
    headers = {f"biaswatch-{name}": str(count) for name, count in counts.items()}
    if not receipt.rejected:
        return Reply(status=204, media_type=None, headers=headers)
    named = [f"line {rejection.index}: {rejection.reason}" for rejection in receipt.rejected[:NAMED_LINES]]
    message = (
        f"partial write: {receipt.stored:,} samples stored, {len(receipt.rejected):,} rejected: {'; '.join(named)}"
    )
    return Reply(error_json("invalid", message, line=receipt.rejected[0].index), 400, headers=headers)


def export(call: Call, asked: ExportSamples) -> Download:
    pieces = call.engine.exports.samples(asked.span(), asked.channel, asked.asset, asked.format)
    return download(pieces, f"samples.{asked.format}")


def channels(call: Call, page: Page) -> list[Channel]:
    listed = call.engine.fleet.channels(page.limit, page.offset)
    states = call.engine.fleet.states()
    return [
        Channel(
            name=channel.name,
            unit=channel.unit,
            samples=channel.samples,
            last_time=channel.last_us,
            state=states.get(channel.name, "off"),
            first_time=channel.first_us,
            last_value=channel.last_value,
        )
        for channel in listed
    ]


def set_unit(call: Call, asked: SetUnit) -> None:
    call.engine.fleet.set_unit(asked.channel, asked.unit, call.by)


def sources(call: Call, _: Nothing) -> list[Source]:
    return [Source.of(flow) for flow in call.engine.inflow.flows()]


def rejections(call: Call, asked: Latest) -> list[Rejection]:
    return [Rejection.of(one) for one in call.engine.inflow.rejections(asked.limit)]
