"""The routes of watches and assets."""

from monitor.api.handlers import models, watches
from monitor.api.route import Route

WATCH_ROUTES = (
    Route("GET", "/api/v1/watches", watches.listed, "read"),
    Route("POST", "/api/v1/watches", watches.create, "configure"),
    Route("GET", "/api/v1/watches/counts", watches.counts, "read"),
    Route("GET", "/api/v1/watch", watches.one, "read"),
    Route("POST", "/api/v1/watches/switch", watches.switch, "configure"),
    Route("POST", "/api/v1/watches/judge-again", watches.judge_watch_again, "configure"),
    Route("POST", "/api/v1/watches/priority", watches.set_priority, "configure"),
    Route("POST", "/api/v1/watches/shelve", watches.shelve, "operate"),
    Route("POST", "/api/v1/watches/unshelve", watches.unshelve, "operate"),
    Route("GET", "/api/v1/assets", watches.assets, "read"),
    Route("POST", "/api/v1/assets/out-of-service", watches.take_out_of_service, "operate"),
    Route("POST", "/api/v1/assets/return-to-service", watches.return_to_service, "operate"),
    Route("POST", "/api/v1/assets/refit", models.refit_asset, "configure"),
    Route("POST", "/api/v1/assets/judge-again", watches.judge_asset_again, "configure"),
    Route("GET", "/api/v1/suppressions", watches.suppressions, "read"),
)
