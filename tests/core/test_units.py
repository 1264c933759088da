import numpy as np
import pytest
from scipy import constants

from monitor.core.units import conversion, is_same_unit


@pytest.mark.parametrize(
    ("source", "target", "value", "expected"),
    [
        ("kW", "W", 1.5, 1500),
        ("mW", "MW", 1e9, 1),
        ("KWH", "MJ", 1, 3.6),
        ("kPa", "bar", 525, 5.25),
        ("PSI", "mbar", 1, constants.psi / 100),
        ("psig", "barg", 1, constants.psi / constants.bar),
        ("m³/h", "l/s", 3.6, 1),
        ("cfm", "m^3/min", 1, constants.foot**3),
        ("ips", "mm/s", 1, 25.4),
        ("µm", "mils", 25.4, 1),
        ("t/h", "lb/s", 3.6, 1 / constants.pound),
        ("°F", "degC", 212, 100),
        ("℃", "K", 20, 293.15),
        ("K", "°F", 300, constants.convert_temperature(300, "K", "F")),
        ("widgets", "widgets", 3, 3),
    ],
)
def test_values_are_converted_both_ways(source, target, value, expected):
    assert conversion(source, target).apply(value) == pytest.approx(expected)
    assert conversion(target, source).apply(np.array([expected])) == pytest.approx([value])


@pytest.mark.parametrize(
    ("source", "target"),
    [("kW", "kWh"), ("kVA", "kW"), ("barg", "bara"), ("Nm3/h", "m3/h"), ("mg/kg", "ml/l"), ("", "W"), ("T", "kg")],
)
def test_unlike_or_unknown_units_are_not_converted(source, target):
    assert conversion(source, target) is None


SPELLINGS = [
    ("°C", "degC", "deg C", "ºC", "℃", "celsius", "C", "DEG_C"),
    ("m³/h", "m3/h", "m^3/h", "m3/hr"),
    ("l/min", "L/min", "lpm"),
    ("µm", "μm", "um"),
    ("rpm", "RPM", "1/min", "min⁻¹"),
    ("N·m", "Nm", "N m"),
    ("barg", "bar(g)"),
    ("bar", "BAR"),
    ("mW",),
    ("MW",),
    ("widgets", "Widgets"),
]


def test_two_spellings_are_one_unit_exactly_if_they_share_a_row():
    units = [(row, unit) for row, spellings in enumerate(SPELLINGS) for unit in spellings]
    assert [(a, b) for m, a in units for n, b in units if is_same_unit(a, b) != (m == n)] == []


def test_a_converted_value_is_the_one_that_a_sender_would_write():
    assert conversion("kPa", "bar").apply(np.arange(1000.0)).tolist() == [float(f"{n}e-2") for n in range(1000)]
