import numpy as np
import pytest
from scipy import constants

from monitor.core.units import conversion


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
