"""Which tests `make test-quick` leaves out, besides those marked `slow` where they stand."""

import inspect
import re

# A browser, a broker, a server or a cluster must start, or public data be read.
_FIXTURES = {"system_program", "server", "guarded", "cluster", "reference"}
_STARTS_A_PROCESS = re.compile(r"Server\(|\bbiaswatch\(|\bsubprocess\.")
# Long simulations and wide grids of cases: the files that `pytest --durations` shows to cost most.
_SWEEPS = re.compile(
    r"tests/(unattended/|cli/archive/|api/test_routes|checks/test_thresholds|engine/test_(arrival_order|demo)"
    r"|asset/test_(machines|signals)|watch/test_(field_signals|groups|state_space))"
)


def is_slow(item):
    return bool(
        _FIXTURES.intersection(item.fixturenames)
        or _SWEEPS.match(item.nodeid)
        or _STARTS_A_PROCESS.search(inspect.getsource(item.function))
    )
