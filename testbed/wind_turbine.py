"""A real turbine's year, and the watch on its power."""

import pandas as pd

import monitor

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
