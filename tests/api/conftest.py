import numpy as np
import pytest

from testbed.server import Server
from tests.api.described import Described


@pytest.fixture(scope="session")
def site(tmp_path_factory):
    """One server for many tests, each of which keeps to an asset of its own. Each answer must be as described."""
    with Server(tmp_path_factory.mktemp("site"), BIASWATCH_TIMEZONE="Europe/Berlin") as server:
        server.described = Described(server.get("/api/v1/openapi.json"))
        server.http.event_hooks["response"] = [server.described.check]
        yield server


@pytest.fixture
def asset(request):
    """A name that needs escaping wherever it goes."""
    return f"{request.node.name}/[x](y) <b>é</b> ?&#%+;=1"


@pytest.fixture
def alarmed(site, asset):
    """The active alarm of a channel that stepped up by 4 at sample 1,500 of 1,700."""
    values = np.random.default_rng(3).normal(size=1700)
    values[1500:] += 4
    site.post_samples(f"{asset}/flow", values, unit="m³/h")
    (alarm,) = site.get("/api/v1/alarms", asset=asset)
    return alarm
