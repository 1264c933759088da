"""State-space watches on two real rigs, with default settings. Run: python -m benchmarks.rigs

Each model is identified on one part of the data and run on the rest. Rows stand in for times, so the false-alarm
budget is one in 1,000,000 samples.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

import monitor
from benchmarks.markdown import ruled
from benchmarks.reference import REFERENCE
from monitor.core.block import block_of
from monitor.core.readings import Readings
from monitor.core.times import SECOND_US
from monitor.statespace.operating_point import LEAD_IN, fit_percent
from monitor.watch.watch_set import WatchSet

ONSETS = (0.2, 0.35, 0.5, 0.65, 0.8)  # as shares of the rest
WITHIN = 30  # samples in which an offset counts as found


@dataclass(frozen=True)
class Rig:
    name: str
    nominal: pd.DataFrame
    rest: pd.DataFrame
    inputs: list[str]
    unit: str

    def watch(self, data):
        return monitor.detect(self.nominal, data, inputs=self.inputs, state_space={})

    def with_offset(self, output, size, share):
        onset = self.rest.index[int(share * len(self.rest))]
        return self.rest.assign(**{output: self.rest[output] + size * (self.rest.index >= onset)}), onset


def load_rigs(reference):
    dryer = pd.DataFrame(np.loadtxt(reference / "data/daisy/dryer.dat"), columns=["heater", "air"])
    fast, slow = (
        pd.read_csv(reference / f"data/tclab/mimo_{period}.txt", usecols=range(1, 5)).set_axis(
            ["heater 1", "heater 2", "T1", "T2"], axis=1
        )
        for period in ("1s", "3s")
    )
    heaters = ["heater 1", "heater 2"]
    return [
        Rig("Dryer, rows 0–499", dryer[:500], dryer[500:], ["heater"], ""),
        Rig("TCLab 1 s run, first 60%", fast[:360], fast[360:], heaters, " °C"),
        Rig("TCLab 3 s run, first 60%", slow[:120], slow[120:], heaters, " °C"),
        Rig("TCLab 1 s run, every third row; then the 3 s run", fast[::3], slow, heaters, " °C"),
    ]


def found(rig, fitted, output, size, share):
    """Whether the first alarm is timely and names this sensor. The watch is run without being fitted again."""
    data, onset = rig.with_offset(output, size, share)
    time_us, good, bank = data.index.to_numpy() * SECOND_US, np.ones(len(data), bool), WatchSet()
    bank.put(0, fitted)
    episodes = bank.advance(block_of({name: Readings(time_us, data[name].to_numpy(), good) for name in data})).episodes
    first = min(episodes, key=lambda episode: episode.raised_us, default=None)
    return first and first.diagnosis.suspect == f"sensor {output}" and 0 <= first.raised_us / SECOND_US - onset < WITHIN


def smallest_offset(rig, fitted, output):
    """Down a grid from the output's sd, the last size that is found at every onset and with either sign."""
    smallest = np.nan
    for size in rig.nominal[output].std() * 0.9 ** np.arange(60):
        if not all(found(rig, fitted, output, sign * size, share) for share in ONSETS for sign in (1, -1)):
            break
        smallest = size
    return smallest


def rig_rows(rig):
    result = rig.watch(rig.rest)
    (fitted,) = result.watches.values()
    model, outputs = fitted.model, list(fitted.config.channels)
    plant, y, u = model.plant(), rig.rest[outputs].to_numpy(), rig.rest[rig.inputs].to_numpy()
    later = slice(LEAD_IN, None)
    if rig.rest.index[0]:  # it follows on from the nominal rows, which give the first state
        y, u = np.vstack([rig.nominal[outputs], y]), np.vstack([rig.nominal[rig.inputs], u])
        later = slice(len(rig.nominal), None)
    simulated, predicted = plant.simulate(y, u, later.start)[later], plant.predict(y, u)[later]
    errors = np.sqrt(np.mean((y[later] - simulated) ** 2, axis=0))
    fits = zip(
        outputs, model.fits, fit_percent(y[later], simulated), errors, fit_percent(y[later], predicted), strict=True
    )
    for output, own, simulation, error, prediction in fits:
        yield (
            f"| {rig.name} | {model.origin}, {plant.system.states} | {output} | {own.simulation:.0f}% | "
            f"{simulation:.0f}% ({error:.2g}{rig.unit}) | {prediction:.0f}% | {len(result.alarms)} | "
            f"{smallest_offset(rig, fitted, output):.2g}{rig.unit} |"
        )


def dryer_rows(rig):
    size = pd.concat([rig.nominal, rig.rest])["air"].std() / 2
    yield ruled(f"| Onset of +{size:.2f} | Delay | Put down to | Estimate | Alarms | Plain watch's delay |")
    for share in ONSETS:
        data, onset = rig.with_offset("air", size, share)
        result, plain = rig.watch(data), monitor.detect(rig.nominal[["air"]], data[["air"]]).alarms["raised_at"]
        first, plain = result.alarms.iloc[0], plain[plain >= onset]
        yield (
            f"| Row {onset} | {first.raised_at - onset} | {result.episodes[0].diagnosis.suspect} | "
            f"{first.bias:.2f} | {len(result.alarms)} | {plain.min() - onset if len(plain) else 'not found'} |"
        )


def main():
    rigs = load_rigs(REFERENCE)
    print(
        ruled(
            "| Identified on | Method, states | Output | Cross-validated simulation | Simulation of the rest "
            "(rms error) | One step ahead | Alarms, untouched | Smallest offset |"
        )
    )
    for rig in rigs:
        for row in rig_rows(rig):
            print(row, flush=True)
    print("", *dryer_rows(rigs[0]), sep="\n")


if __name__ == "__main__":
    main()
