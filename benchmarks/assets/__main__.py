"""Prints the tables on whole machines in docs/detection-results.md and docs/benchmarks.md."""

import sys

from benchmarks.assets import simulated, speed
from benchmarks.assets.peers import METHODS
from benchmarks.markdown import ruled
from benchmarks.reference import REFERENCE
from testbed import asset_sets as sets
from testbed.noises import NINE


def machines() -> None:
    print(ruled("| Method | Quiet, mean | Quiet, least | Found | Cover | False incidents | Named |"))
    by_set = []
    for name, method in METHODS.items():
        means, lines = sets.machines(REFERENCE, method)
        row = "{quiet:.1%} | {least:.1%} | {found:.1%} | {cover:.1%} | {false:.0f} | {named:.0%}".format(**means)
        print(f"| {name} | {row} |", flush=True)
        by_set += ["", name, *lines]
    print(*by_set, sep="\n")


def rigs() -> None:
    headings = (
        "Tennessee Eastman: faulty; healthy rows in alarm | SKAB: F1 at false-alarm rate | Bearing incidents; the first"
    )
    print(ruled(f"| Method | {headings} | Turbine, March and April: losses; untouched | January and February |"))
    for name, method in METHODS.items():
        healthy, faulty = sets.tennessee(REFERENCE, method)
        incidents = sets.bearing_incidents(REFERENCE, method)
        bearing = f"{len(incidents)}; {incidents[0].suspect}, row {incidents[0].row}" if incidents else "0"
        turbine = " | ".join(f"{found}; {false}" for found, false in sets.turbine(REFERENCE, method))
        print(
            f"| {name} | {faulty:.1%}; {healthy:.1%} | {sets.skab(REFERENCE, method)} | {bearing} | {turbine} |",
            flush=True,
        )


def noises() -> None:
    print(ruled("| Noise | Alarms over the budget | Step, sd | Delay, rows | `detect`'s | Ratio |"))
    for seed, (name, noise) in enumerate(NINE.items()):
        step = {"AR(0.9)": 4, "AR(0.99)": 10}.get(name, 1)  # `detect` seldom finds a smaller one in these
        used, delay, alone = simulated.score(noise, step, seed)
        print(f"| {name} | {used:.2f} | {step} | {delay:.1f} | {alone:.1f} | {delay / alone:.2f} |", flush=True)


def cost() -> None:
    print(ruled("| Fit | `fit_asset`, CPU s | Peak memory, GiB | `detect`, CPU s |"))
    for channels, rows in ((50, 10_000), (200, 100_000)):
        seconds, peak, alone = speed.fit(channels, rows)
        print(f"| {channels} channels × {rows:,} rows | {seconds:.1f} | {peak:.2f} | {alone:.1f} |", flush=True)
    own, whole, judging = (rate / 1e6 for rate in speed.diagnosis(50, 10_000, 200_000))
    print(f"\n`diagnose`: {own:.2f} M samples a second. `detect`: {whole:.2f} M, or {judging:.2f} M without its fit.")


SECTIONS = {section.__name__: section for section in (machines, rigs, noises, cost)}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - SECTIONS.keys():
        sys.exit(f"no section {unknown.pop()}; choose from {', '.join(SECTIONS)}")
    for name in sys.argv[1:] or SECTIONS:
        print(f"\n## {name}\n")
        SECTIONS[name]()
