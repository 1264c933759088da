"""A 10% loss of power, injected into a real turbine's year. Run: python -m benchmarks.wind_turbine"""

import pandas as pd

import monitor
from benchmarks.markdown import ruled
from benchmarks.reference import REFERENCE

LOSS = 0.1
DATES = pd.date_range("2018-05-10", periods=10, freq="21D")
STRETCH = pd.Timedelta(days=14)
NOMINAL = {"March and April": slice("2018-03", "2018-04"), "January and February": slice("2018-01", "2018-02")}
RUNNING = [("power", ">", 0), ("wind", ">", 4)]


def read_turbine(reference, all_columns=False):
    (path,) = (reference / "data/wind").glob("*.csv")
    names = ["time", "power", "wind", "theoretical power", "direction"][: None if all_columns else 3]
    frame = pd.read_csv(path, encoding="latin-1", usecols=range(len(names)), names=names, header=0)
    return frame.set_index(pd.to_datetime(frame.pop("time"), format="%d %m %Y %H:%M"))


def first_loss(nominal, stretch, covariates):
    """When a loss is first shown in `stretch`, if it is; and the fit report."""
    found = monitor.detect(nominal, stretch, channels=["power"], covariates=covariates, run_while=RUNNING)
    losses = found.alarms[(found.alarms["kind"] == "bias") & (found.alarms["bias"] < 0)]
    return (losses["raised_at"].iloc[0] if len(losses) else None), found


def report(reference):
    """A Markdown table."""
    turbine = read_turbine(reference)
    lines = [
        ruled(
            "| Nominal | Covariate | Tolerance, kW | Found in 14 days | Median delay, days | Untouched, with a loss |"
        )
    ]
    warnings = []
    for months, rows in NOMINAL.items():
        for covariates in (["wind"], []):
            delays, false_losses = [], 0
            for date in DATES:
                stretch = turbine[date : date + STRETCH]
                weakened = stretch.assign(power=stretch["power"] * (1 - LOSS))
                raised_at, found = first_loss(turbine[rows], weakened, covariates)
                delays += [(raised_at - date) / pd.Timedelta(days=1)] if raised_at else []
                false_losses += first_loss(turbine[rows], stretch, covariates)[0] is not None
            lines.append(
                f"| {months} | {'wind speed' if covariates else 'none'} | {found.watches['power'].tolerance:,.0f} "
                f"| {len(delays)} of {len(DATES)} | {f'{pd.Series(delays).median():.1f}' if delays else '–'} "
                f"| {false_losses} of {len(DATES)} |"
            )
            grave = [f for f in found.reports["power"].findings if covariates and f.level in ("warning", "untrusted")]
            warnings += [f"- {months}, {finding.level}: {finding.text}" for finding in grave]
    return "\n".join([*lines, "", *warnings]).strip()


if __name__ == "__main__":
    print(report(REFERENCE))
