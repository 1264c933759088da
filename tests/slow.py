"""Which tests `make test-quick` leaves out, besides those marked `slow` where they stand."""

import inspect
import re

# A browser, a broker, a server or a cluster must start, or public data be read.
_FIXTURES = {"system_program", "node_program", "server", "guarded", "cluster", "reference"}
_STARTS_A_PROCESS = re.compile(r"Server\(|\bbiaswatch\(|\bsubprocess\.")
# Folders that share a server or a fleet, and the simulations that `pytest --durations` shows to cost most.
_COSTLY = re.compile(
    r"tests/(api/|unattended/|cli/(archive/|test_assets)|asset/test_(machines|signals|stream)|checks/test_(paper|thresholds)"
    r"|engine/test_(any_order|arrival_order|asset_|channel_changes|demo|incident|limits|model_incidents|provisional)"
    r"|engine/test_(machines|replays|undo|watching)|ui/test_machine_pages|cli/test_limit_commands|test_kernel_cache"
    r"|test_compiling"
    r"|offline/test_detectability|sources/files/test_properties"
    r"|statespace/test_identification|watch/test_(alignment|field_signals|groups|state_space))"
)


def is_slow(item):
    return bool(
        _FIXTURES.intersection(item.fixturenames)
        or _COSTLY.match(item.nodeid)
        or _STARTS_A_PROCESS.search(inspect.getsource(item.function))
    )
