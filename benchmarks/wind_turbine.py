"""A 10% loss of power, injected into a real turbine's year. Run: python -m benchmarks.wind_turbine"""

import pandas as pd

from benchmarks.markdown import ruled
from benchmarks.reference import REFERENCE
from testbed.wind_turbine import DATES, LOSS, NOMINAL, STRETCH, first_loss, read_turbine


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
