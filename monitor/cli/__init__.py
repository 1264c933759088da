"""The `biaswatch` command. Each command imports what it needs only when it runs, so that the others start quickly."""

import atexit
import gc
import sys

# Searching the libraries' objects for garbage, as they load and at exit, takes a quarter of a short run.
# With this many, no full search comes while a server's 300,000 objects load.
_OBJECTS_BETWEEN_SEARCHES = 20_000


def main() -> None:
    gc.set_threshold(_OBJECTS_BETWEEN_SEARCHES)
    atexit.register(gc.freeze)

    from monitor.cli.output import log_harmlessly, warn
    from monitor.core.memory import RAN_OUT, TooLittleMemoryError, fit_within_limit

    log_harmlessly()
    try:
        fit_within_limit()
        from monitor.cli.commands import run

        run()
    except MemoryError as error:
        warn(f"Error: {error if isinstance(error, TooLittleMemoryError) else RAN_OUT}")
        sys.exit(1)
    finally:
        gc.enable()  # after a server's start that failed
