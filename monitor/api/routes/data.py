"""The routes of samples, files and channels."""

from monitor.api.handlers import corrections, files, samples, series
from monitor.api.route import Route

DATA_ROUTES = (
    Route("POST", "/api/v1/samples", samples.post, "send", "samples"),
    Route("POST", "/api/v2/write", samples.write_lines, "send", "samples"),
    Route("POST", "/api/v1/files/inspect", files.inspect, "configure", "file"),
    Route("POST", "/api/v1/files/import", files.import_, "configure", "file"),
    Route("GET", "/api/v1/imports", corrections.imports, "read"),
    Route("POST", "/api/v1/imports/{id}/undo", corrections.undo, "configure"),
    Route("GET", "/api/v1/samples/export", samples.export, "read"),
    Route("GET", "/api/v1/channels", samples.channels, "read"),
    Route("POST", "/api/v1/channels/unit", samples.set_unit, "configure"),
    Route("POST", "/api/v1/channels/rename", corrections.rename, "configure"),
    Route("POST", "/api/v1/channels/move", corrections.move, "configure"),
    Route("POST", "/api/v1/channels/merge", corrections.merge, "configure"),
    Route("POST", "/api/v1/channels/delete", corrections.delete, "configure"),
    Route("POST", "/api/v1/channels/retire", corrections.retire, "configure"),
    Route("POST", "/api/v1/channels/bring-back", corrections.bring_back, "configure"),
    Route("GET", "/api/v1/channels/retired", corrections.retired, "read"),
    Route("POST", "/api/v1/assets/rename", corrections.rename_asset, "configure"),
    Route("GET", "/api/v1/sources", samples.sources, "read"),
    Route("GET", "/api/v1/rejections", samples.rejections, "read"),
    Route("GET", "/api/v1/series/signal", series.signal, "read"),
    Route("GET", "/api/v1/series/rollups", series.rollups, "read"),
    Route("GET", "/api/v1/series/scores", series.scores, "read"),
    Route("GET", "/api/v1/series/expectations", series.expectations, "read"),
)
