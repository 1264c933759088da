"""The `biaswatch` command. Each command imports what it needs only when it runs, so that the others start quickly."""

import atexit
import gc

# Searching the libraries' objects for garbage, as they load and at exit, takes a quarter of a short run.
# With this many, no full search comes while a server's 300,000 objects load.
_OBJECTS_BETWEEN_SEARCHES = 20_000


def main() -> None:
    gc.set_threshold(_OBJECTS_BETWEEN_SEARCHES)
    atexit.register(gc.freeze)

    from monitor.cli.commands import run

    run()
