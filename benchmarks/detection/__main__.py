"""Prints the tables of docs/detection-results.md. Name some sections to run only those."""

import argparse
from collections.abc import Callable, Iterable, Iterator
from functools import partial

import numpy as np
from scipy.stats import poisson

from benchmarks import wind_turbine
from benchmarks.detection.peers import PEERS, biaswatch, with_tolerance_times
from benchmarks.markdown import ruled
from benchmarks.reference import REFERENCE
from testbed import delays, real_sets, simulated
from testbed.noises import AWKWARD, NINE
from testbed.real_sets import Method

DETECTORS = ("change-time", "glr", "sequential-em")
EVERY = 10_000
SEED = 20_000


def table(header: Iterable[str], rows: Iterable[Iterable[object]]) -> Iterator[str]:
    yield ruled(f"| {' | '.join(header)} |")
    for row in rows:
        yield f"| {' | '.join(map(str, row))} |"


def own_methods(**settings: object) -> dict[str, Method]:
    return {f"`{name}`": partial(biaswatch, detector=name, **settings) for name in DETECTORS}


def budget() -> Iterator[str]:
    """False alarms in 10,000 healthy samples, with one asked for and tolerance 0. Target, first nine: at most 1.5."""
    own = own_methods(false_alarm_every=EVERY, tolerance=0)

    def rate(name: str, method: Method, noise: str) -> str:
        fits, samples = (30, 100_000) if name in own else (10, 50_000)
        count = simulated.false_alarms(method, (NINE | AWKWARD)[noise], fits, samples, SEED)
        return f"{count * EVERY / (fits * samples):.2f}"

    methods = own | PEERS
    rows = ([noise, *(rate(name, method, noise) for name, method in methods.items())] for noise in NINE | AWKWARD)
    return table(["Noise", *methods], rows)


def rare() -> Iterator[str]:
    """1e8 healthy Gaussian samples over ten fits, with one alarm in 1e7 asked for and tolerance 0."""
    method = partial(biaswatch, false_alarm_every=10**7, tolerance=0)
    count = simulated.false_alarms(method, NINE["Gaussian"], 10, 10**7, SEED)
    header = ["False alarms", "Budget", "Budget with counting error (95%)"]
    return table(header, [[count, 10, int(poisson.ppf(0.95, 10))]])


def delay() -> Iterator[str]:
    """Mean delay over that of FOCuS at one false alarm in 10,000. Targets: 1.2 on Gaussian noise, 0.35 on others."""

    def rows() -> Iterator[list[object]]:
        for name in ("Gaussian", "outliers", "bimodal"):
            noise, rng = NINE[name], np.random.default_rng(SEED)
            peer = delays.tuned(delays.focus, noise(100 * EVERY, rng), EVERY)
            for step in (0.5, 1.0):
                series = delays.stepped(noise, step, 200, rng)
                samples = delays.peer_delay(peer, series)
                own = delays.own_delay(noise, series, EVERY, rng, "change-time")
                yield [name, step, f"{samples:.1f}", f"{own:.1f}", f"{own / samples:.2f}"]

    return table(["Noise", "Step, sd", "FOCuS, samples", "`change-time`, samples", "Ratio"], rows())


def step() -> Iterator[str]:
    """Defaults, white noise at 1 Hz, a step of 1 sd, 300 runs. Targets: 97% found, delay 70, onset error 10."""

    def row(name: str, method: Method) -> list[object]:
        score = simulated.unit_step(method, 300, SEED)
        onset = "–" if np.isnan(score.median_onset_error) else f"{score.median_onset_error:.0f}"
        return [name, f"{score.found:.1%}", f"{score.median_delay:.0f}", onset, score.early_alarms]

    header = ["Method", "Found", "Median delay", "Median onset error", "Alarms before the step"]
    return table(header, (row(name, method) for name, method in (own_methods() | PEERS).items()))


def real_table(methods: dict[str, Method]) -> Iterator[str]:
    def row(name: str, method: Method) -> list[object]:
        tuned_on, rest = (real_sets.skab(REFERENCE, method, part) for part in (["valve1"], ["valve2", "other"]))
        first = real_sets.bearing(REFERENCE, method)
        windows, outside = real_sets.nab(REFERENCE, method)
        healthy, faults = real_sets.tennessee(REFERENCE, method)
        wanted = [found for fault, found in faults.items() if fault not in real_sets.HARD_FAULTS]
        found = [samples for samples in wanted if samples is not None]
        return [
            *(name, tuned_on + rest, tuned_on, rest),
            f"{first[0]}, row {first[1]}" if first else "none",
            f"{windows} of 4; {outside}",
            healthy,
            f"{len(found)} of {len(wanted)}; {np.median(found):.0f}",
        ]

    header = [
        *("Method", "SKAB, all: F1 at false-alarm rate", "SKAB, valve1", "SKAB, the other 18", "First bearing alarm"),
        *("NAB: windows; alarms outside", "TEP: healthy channels that alarm", "TEP: faults found; median delay"),
    ]
    return table(header, (row(name, method) for name, method in methods.items()))


def real() -> Iterator[str]:
    """The public data sets, with default settings."""
    return real_table(own_methods() | PEERS)


def trade_off() -> Iterator[str]:
    """The same with `change-time`, as the rate asked for or the tolerance moves away from its default."""
    rates = {f"one in {every}": partial(biaswatch, false_alarm_every=every) for every in ("1d", "30d", "100y")}
    return real_table(rates | {f"tolerance × {factor}": with_tolerance_times(factor) for factor in (0.25, 0.5, 1, 2)})


def wind() -> Iterator[str]:
    """A turbine's power, given the wind speed, with a loss of 10% injected at ten dates."""
    yield wind_turbine.report(REFERENCE)


SIMULATED = (budget, rare, delay, step)
SECTIONS: dict[str, Callable[[], Iterator[str]]] = {f.__name__: f for f in (*SIMULATED, real, trade_off, wind)}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.detection", description=__doc__)
    parser.add_argument("sections", nargs="*", metavar="section", help=", ".join(SECTIONS))
    names = parser.parse_args().sections or list(SECTIONS)
    if unknown := set(names) - set(SECTIONS):
        parser.error(f"no such section: {', '.join(sorted(unknown))}")
    for name in names:
        section = SECTIONS[name]
        print(f"\n## {name}\n\n{section.__doc__}\n")
        if section not in SIMULATED and not (REFERENCE / "data").is_dir():
            print(f"Skipped: there are no public data sets in {REFERENCE}; set BIASWATCH_REFERENCE.")
            continue
        for line in section():
            print(line, flush=True)


if __name__ == "__main__":
    main()
