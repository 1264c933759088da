"""The routes of models and limits."""

from monitor.api.handlers import asset_models, limits, model_files, models
from monitor.api.route import Route

MODEL_ROUTES = (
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
    Route("GET", "/api/v1/channels/limits", limits.listed, "read"),
    Route("POST", "/api/v1/channels/limits", limits.set_limits, "configure"),
    Route("POST", "/api/v1/assets/copy-limits", limits.copy, "configure"),
    Route("GET", "/api/v1/channels/time-left", limits.time_left, "read"),
)
