"""The table of speed and scale. Run: python -m benchmarks.scale [PART ...]"""

import argparse
from importlib import import_module

PARTS = (
    "kernels",
    "watch_kinds",
    "bulk",
    "disk",
    "live",
    "learning",
    "backlog",
    "assets",
    "slow_channels",
    "overload",
    "imported_sets",
    "pages",
    "densities",
    "start_up",
    "first_run",
    "restart",
    "backtest",
    "seen_before",
)


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.scale", description="Prints a Markdown table.")
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}; all if left out")
    parts = parser.parse_args().parts or PARTS
    if unknown := [part for part in parts if part not in PARTS]:
        parser.error(f"there is no part {unknown[0]}; choose from {', '.join(PARTS)}")
    modules = [import_module(f"benchmarks.scale.{part}") for part in parts]  # a missing peer shows at once
    print("| What | Measured | Peer or baseline, in the same run |\n|---|---|---|", flush=True)
    for module in modules:
        for row in module.rows():
            print(f"| {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    main()
