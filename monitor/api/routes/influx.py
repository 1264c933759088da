"""The routes of InfluxDB 1."""

from monitor.api.handlers import influx
from monitor.api.route import Route

INFLUX_ROUTES = (
    Route("POST", "/write", influx.write, "send", "samples"),
    Route("POST", "/query", influx.query, "send"),
    Route("GET", "/ping", influx.ping, None),
    Route("GET", "/health", influx.health, None),
)
