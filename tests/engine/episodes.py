"""Hand-made episodes and incidents, recorded as the pipeline would record them."""

from monitor.alarms.episode import Episode, IncidentEpisode
from monitor.store import outbox
from tests.engine.site import at


def _time(second):
    return None if second is None else at(second)


def episode(channel, raised, cleared=None, kind="bias", onset=None, incident=None, **figures):
    """Times are in seconds. `incident` is when its model's incident was raised."""
    figures = {"bias": 2.0} | figures if kind == "bias" else figures
    changed_us = at(raised - 5 if onset is None else onset)
    return Episode(0, kind, channel, at(raised), changed_us, _time(cleared), incident_us=_time(incident), **figures)


def given(raised, telling, cleared=None, channels=None, **fields):
    """An asset model's incident."""
    channels = tuple(channels or [telling.channel])
    return IncidentEpisode(0, at(raised), at(raised - 7), _time(cleared), channels[0], channels, telling, **fields)


def add_channels(site, names):
    site.send([(name, 0, 1.0) for name in names], feed="history")


def write(site, command):
    return site.engine._context.write(command)


def record_in(live, items, recorded_us):
    for item in items:
        if isinstance(item, IncidentEpisode):
            live.alarms.record_incident(item, item.suspect.rpartition("/")[0], recorded_us)
        else:
            live.alarms.record(item, live.watches.named(item.channel), recorded_us)


def record(site, *items, history=False):
    """In one transaction."""
    write(site, lambda live, db, now_us: record_in(live, items, None if history else now_us))


def replace_model(site, channels, at_second, *view):
    """Hands each channel's watch over to a model that sees `view`, and records that."""

    def command(live, db, now_us):
        for name in channels:
            own = [one for one in view if isinstance(one, Episode) and one.channel == name]
            live.alarms.hand_over(live.watches.named(name), own, at(at_second), now_us, "a new model")
        record_in(live, view, now_us)

    write(site, command)


def incidents(site):
    return site.engine.alarm_history.incidents()


def grouping(site):
    """The channels of each incident's alarms, oldest incident first."""
    channels = {alarm.id: alarm.channel for alarm in site.alarms()}
    return [[channels[key] for key in incident.alarms] for incident in incidents(site)]


def deliveries(site):
    """Takes what waits in the outbox, as if it had been delivered."""

    def command(live, db, now_us):
        waiting = outbox.waiting(db)
        db.run("UPDATE notifications SET attempts = 1, tried_us = $1, sent_us = $1 WHERE sent_us IS NULL", now_us)
        return waiting

    return write(site, command)


def titles(site):
    return [one.title for one in deliveries(site)]
