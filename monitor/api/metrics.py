"""The engine's own health, in Prometheus' text format. No label holds a channel's name, so their number stays small."""

from collections.abc import Iterator, Mapping
from typing import Annotated, get_args

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from monitor.api.call import Call
from monitor.api.replies import Gives, Reply
from monitor.core.errors import UnavailableError
from monitor.core.times import SECOND_US
from monitor.engine.engine import Engine
from monitor.engine.live.alarms import OPEN
from monitor.store.troubles import TroubleKind

MEDIA_TYPE = "text/plain; version=0.0.4; charset=utf-8"


def metrics(call: Call) -> Annotated[Reply, Gives(media_types=("text/plain",))]:
    registry = CollectorRegistry()
    ProcessCollector(registry=registry)
    registry.register(_Readings(call.engine))
    return Reply(generate_latest(registry), media_type=MEDIA_TYPE)


def _gauge(name: str, meaning: str, value: float) -> Metric:
    return GaugeMetricFamily(f"biaswatch_{name}", meaning, value)


def _each(name: str, meaning: str, label: str, values: Mapping[str, float]) -> Metric:
    kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
    family = kind(f"biaswatch_{name}", meaning, labels=[label])
    for key, value in values.items():
        family.add_metric([key], value)
    return family


class _Readings(Collector):
    def __init__(self, engine: Engine) -> None:
        self._engine = engine

    def collect(self) -> Iterator[Metric]:
        yield from self._from_memory()
        try:
            yield from self._from_store()
        except UnavailableError:  # `up` says so, and is needed most at such a time
            return

    def _from_memory(self) -> Iterator[Metric]:
        engine = self._engine
        yield _gauge("up", "1 while samples are accepted", engine.problem() is None)
        backlog = engine.inflow.backlog()
        yield _gauge("queue_samples", "Samples waiting for the writer", backlog.samples)
        yield _gauge("lag_seconds", "How long the oldest request in the queue has waited", backlog.lag_s)
        flows = engine.inflow.flows()
        for count, meaning in {"stored": "stored", "duplicates": "dropped as repeats", "rejected": "refused"}.items():
            by_source = {flow.source: getattr(flow, count) for flow in flows}
            yield _each(f"samples_{count}_total", f"Samples {meaning} since the start", "source", by_source)
        meaning = "Samples that were not judged on arrival, since the start"
        not_judged = CounterMetricFamily("biaswatch_samples_unjudged_total", meaning, labels=["source", "reason"])
        for flow in flows:
            for reason, samples in flow.not_judged.items():
                not_judged.add_metric([flow.source, reason], samples)
        yield not_judged
        rates = {flow.source: flow.per_second for flow in flows}
        yield _each("ingest_samples_per_second", "Samples stored, over the last minute", "source", rates)
        lasts = {flow.source: flow.last_us / SECOND_US for flow in flows if flow.last_us}
        yield _each("source_last_batch_timestamp_seconds", "When a batch last came", "source", lasts)
        running = {flow.source: flow.status.state == "running" for flow in flows if flow.status}
        yield _each("source_up", "1 while an MQTT or folder source runs", "source", running)

    def _from_store(self) -> Iterator[Metric]:
        engine = self._engine
        holdings = engine.inflow.holdings()
        yield _gauge("channels", "Channels in the store", holdings.channels)
        yield _gauge("store_samples", "Samples in the store", holdings.samples)
        yield _gauge("store_bytes", "Size of the store on disk", holdings.size_bytes)
        yield _gauge("disk_free_bytes", "Room left on the store's disk", holdings.free_bytes)
        watches = {str(state): count for state, count in engine.fleet.counts().items()}
        yield _each("watches", "Watches in each state", "state", watches)
        site = engine.site_status()
        yield _each("waiting_samples", "Samples that are still to be judged", "reason", site.unjudged.samples)
        yield _each("unjudged_watches", "Watches that are not judging all they get", "reason", site.unjudged.watches)
        troubles = {kind: sum(one.kind == kind for one in site.troubles) for kind in get_args(TroubleKind)}
        yield _each("troubles", "The monitor's own troubles that have lasted", "kind", troubles)
        history = engine.alarm_history
        wanted = {str(state): OPEN.changed(states=(state,)) for state in OPEN.states}
        open_alarms = {state: history.count(own) for state, own in wanted.items()}
        yield _each("alarms_open", "Alarms that are not closed", "state", open_alarms)
        yield CounterMetricFamily("biaswatch_alarms_total", "Alarms ever raised", history.count())
        open_incidents = {state: history.count_incidents(own) for state, own in wanted.items()}
        yield _each("incidents_open", "Incidents that are not closed", "state", open_incidents)
        routes = engine.notifier.statuses()
        yield _each("notifications_waiting", "Not yet delivered", "route", {one.route: one.waiting for one in routes})
        yield _each("notifications_sent_total", "Delivered", "route", {one.route: one.sent for one in routes})
        failures = {one.route: one.failed_attempts for one in routes}
        yield _each("notification_failures_total", "Failed attempts at delivery", "route", failures)
