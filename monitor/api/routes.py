"""The one table of routes.

Names hold slashes and any other text, so they travel in the query or the body and never in the path.
"""

import re

from monitor.api.alarm_routes import ALARM_ROUTES
from monitor.api.handlers import access, asset_models, files, model_files, models, samples, series, status, watches
from monitor.api.metrics import metrics
from monitor.api.replies import WrongMethodError
from monitor.api.route import Body, Route
from monitor.core.errors import NotFoundError

MIB = 1 << 20
# In bytes, both as sent and once decompressed.
LARGEST_BODY: dict[Body, int] = {"json": 4 * MIB, "samples": 64 * MIB, "file": 4096 * MIB}


ROUTES = (
    Route("GET", "/healthz", status.health, None),
    Route("GET", "/metrics", metrics, "read"),
    Route("GET", "/api/v1/status", status.status, "read"),
    Route("GET", "/api/v1/store/copy", status.store_copy, "configure"),
    # Data
    Route("POST", "/api/v1/samples", samples.post, "send", "samples"),
    Route("POST", "/api/v2/write", samples.write_lines, "send", "samples"),
    Route("POST", "/api/v1/files/inspect", files.inspect, "configure", "file"),
    Route("POST", "/api/v1/files/import", files.import_, "configure", "file"),
    Route("GET", "/api/v1/samples/export", samples.export, "read"),
    Route("GET", "/api/v1/channels", samples.channels, "read"),
    Route("POST", "/api/v1/channels/unit", samples.set_unit, "configure"),
    Route("GET", "/api/v1/sources", samples.sources, "read"),
    Route("GET", "/api/v1/rejections", samples.rejections, "read"),
    Route("GET", "/api/v1/series/signal", series.signal, "read"),
    Route("GET", "/api/v1/series/rollups", series.rollups, "read"),
    Route("GET", "/api/v1/series/scores", series.scores, "read"),
    Route("GET", "/api/v1/series/expectations", series.expectations, "read"),
    # Watches and assets
    Route("GET", "/api/v1/watches", watches.listed, "read"),
    Route("POST", "/api/v1/watches", watches.create, "configure"),
    Route("GET", "/api/v1/watches/counts", watches.counts, "read"),
    Route("GET", "/api/v1/watch", watches.one, "read"),
    Route("POST", "/api/v1/watches/switch", watches.switch, "configure"),
    Route("POST", "/api/v1/watches/priority", watches.set_priority, "configure"),
    Route("POST", "/api/v1/watches/shelve", watches.shelve, "operate"),
    Route("POST", "/api/v1/watches/unshelve", watches.unshelve, "operate"),
    Route("GET", "/api/v1/assets", watches.assets, "read"),
    Route("POST", "/api/v1/assets/out-of-service", watches.take_out_of_service, "operate"),
    Route("POST", "/api/v1/assets/return-to-service", watches.return_to_service, "operate"),
    Route("POST", "/api/v1/assets/refit", models.refit_asset, "configure"),
    Route("GET", "/api/v1/suppressions", watches.suppressions, "read"),
    # Models
    Route("GET", "/api/v1/models", models.versions, "read"),
    Route("GET", "/api/v1/model", models.one, "read"),
    Route("GET", "/api/v1/model/nominal", models.nominal, "read"),
    Route("POST", "/api/v1/models/fit", models.fit, "configure"),
    Route("POST", "/api/v1/models/backtest", models.backtest, "configure"),
    Route("POST", "/api/v1/models/activate", models.activate, "configure"),
    Route("GET", "/api/v1/assets/models", asset_models.versions, "read"),
    Route("GET", "/api/v1/assets/model", asset_models.one, "read"),
    Route("POST", "/api/v1/assets/model", asset_models.fit, "configure"),
    Route("POST", "/api/v1/assets/backtest", asset_models.backtest, "configure"),
    Route("POST", "/api/v1/assets/activate", asset_models.activate, "configure"),
    Route("POST", "/api/v1/assets/load", model_files.load, "configure", "file"),
    Route("GET", "/api/v1/notices", asset_models.notices, "read"),
    *ALARM_ROUTES,
    # Accounts and tokens
    Route("GET", "/api/v1/access", access.listed, "administer"),
    Route("POST", "/api/v1/access/users", access.add_user, "administer"),
    Route("POST", "/api/v1/access/users/change", access.change_user, "administer"),
    Route("POST", "/api/v1/access/users/remove", access.remove_user, "administer"),
    Route("POST", "/api/v1/access/tokens", access.add_token, "administer"),
    Route("POST", "/api/v1/access/tokens/revoke", access.revoke_token, "administer"),
)

_NUMBER = re.compile(r"(?<=/)[0-9]{1,30}(?=/|$)")


def find_route(method: str, path: str) -> tuple[Route, int]:
    """The route, and the number that stands for its {id}."""
    number = _NUMBER.search(path)
    pattern = _NUMBER.sub("{id}", path.removesuffix("/"), count=1)
    routes = [route for route in ROUTES if route.path == pattern and "{" not in path]
    for route in routes:
        if route.method == ("GET" if method == "HEAD" else method):
            return route, int(number[0]) if number else 0
    if routes:
        raise WrongMethodError(tuple(route.method for route in routes))
    raise NotFoundError(f"there is no route {path}")
