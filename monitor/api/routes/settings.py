"""The routes of the Settings page."""

from monitor.api.handlers import settings
from monitor.api.route import Route
from monitor.engine.saved_settings import KINDS

SETTINGS_ROUTES = (
    Route("GET", "/api/v1/settings", settings.listed, "read"),
    *(route for kind in KINDS for route in settings.routes_of(kind)),
    Route("POST", "/api/v1/settings/opcua/browse", settings.browse, "connect"),
    Route("POST", "/api/v1/settings/retention", settings.set_retention, "connect"),
)
