"""Plotly's own reading of a figure."""

import json
from base64 import b64decode

import numpy as np
import plotly.graph_objects as go


def checked(figure):
    """Plotly refuses what its script would ignore, and must write the same JSON as the figure does."""
    own = go.Figure(figure.data, figure.layout)
    assert _meaning(json.loads(figure.json)) == _meaning(json.loads(own.to_json()))
    return own


def _meaning(part):
    """The same for every spelling of a number, a time or a default."""
    if isinstance(part, dict) and "bdata" in part:
        values = np.frombuffer(b64decode(part["bdata"]), part["dtype"]).reshape(
            json.loads(f"[{part.get('shape', -1)}]")
        )
        return np.where(np.isfinite(values), values, None).tolist()
    if isinstance(part, dict):
        return {key: _meaning(one) for key, one in part.items() if one not in (None, [], {}, "scatter")}
    if isinstance(part, list):
        return [_meaning(one) for one in part]
    return np.datetime64(part, "us") if isinstance(part, str) and part[4:5] + part[10:11] == "-T" else part
