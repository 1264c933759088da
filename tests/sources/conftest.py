import os

import pytest

from testbed.node_programs import NodeProgram, why_missing
from tests.sources.broker import Broker


@pytest.fixture
def broker(system_program, tmp_path):
    """Not yet started."""
    made = Broker(system_program("mosquitto"), tmp_path)
    yield made
    made.stop()


@pytest.fixture(scope="session")
def node_program():
    """Starts a program of testbed/node. Without its packages a test skips, except in CI, where it fails."""
    if why := why_missing():
        (pytest.fail if os.environ.get("CI") else pytest.skip)(why)
    return NodeProgram
