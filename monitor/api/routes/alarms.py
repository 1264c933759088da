"""The routes of alarms, incidents and notifications."""

from monitor.api.handlers import alarms, false_alarms, incidents, reports, status
from monitor.api.route import Route

ALARM_ROUTES = (
    Route("GET", "/api/v1/alarms", alarms.listed, "read"),
    Route("GET", "/api/v1/alarms/export", alarms.export, "read"),
    Route("GET", "/api/v1/alarms/load", alarms.load, "read"),
    Route("POST", "/api/v1/alarms/acknowledge", alarms.acknowledge_many, "operate"),
    Route("GET", "/api/v1/alarms/{id}", alarms.one, "read"),
    Route("GET", "/api/v1/alarms/{id}/evidence", alarms.evidence, "read"),
    Route("POST", "/api/v1/alarms/{id}/acknowledge", alarms.acknowledge, "operate"),
    Route("POST", "/api/v1/alarms/{id}/comment", alarms.comment, "operate"),
    Route("POST", "/api/v1/alarms/{id}/verdict", alarms.judge, "operate"),
    Route("POST", "/api/v1/alarms/{id}/new-normal", alarms.accept_as_normal, "configure"),
    Route("GET", "/api/v1/incidents", incidents.listed, "read"),
    Route("POST", "/api/v1/incidents/acknowledge", incidents.acknowledge_many, "operate"),
    Route("GET", "/api/v1/incidents/{id}", incidents.one, "read"),
    Route("GET", "/api/v1/incidents/{id}/evidence", incidents.evidence, "read"),
    Route("GET", "/api/v1/incidents/{id}/seen-before", incidents.seen_before, "read"),
    Route("POST", "/api/v1/incidents/{id}/acknowledge", incidents.acknowledge, "operate"),
    Route("POST", "/api/v1/incidents/{id}/comment", incidents.comment, "operate"),
    Route("POST", "/api/v1/incidents/{id}/verdict", incidents.judge, "operate"),
    Route("POST", "/api/v1/incidents/{id}/shelve", incidents.shelve, "operate"),
    Route("POST", "/api/v1/incidents/{id}/unshelve", incidents.unshelve, "operate"),
    Route("POST", "/api/v1/incidents/{id}/nominal-offer", false_alarms.offer, "configure"),
    Route("POST", "/api/v1/incidents/{id}/add-to-nominal", false_alarms.accept, "configure"),
    Route("GET", "/api/v1/incidents/{id}/report", reports.incident, "read"),
    Route("GET", "/api/v1/assets/report", reports.asset, "read"),
    Route("GET", "/api/v1/handover/report", reports.handover, "read"),
    Route("GET", "/api/v1/actions", alarms.actions, "read"),
    Route("GET", "/api/v1/notifications", status.notifications, "read"),
    Route("POST", "/api/v1/notifications/test", status.send_test, "operate"),
)
