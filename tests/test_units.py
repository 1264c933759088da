import pytest
from scipy import constants

from monitor.core.units import SAME, conversion


@pytest.mark.parametrize(
    "spellings",
    [
        ("°C", "degC", "deg C", "ºC", "℃", "celsius", "C", "DEG_C"),
        ("m³/h", "m3/h", "m^3/h", "m3/hr", "M3/HR"),
        ("l/min", "L/min", "lpm"),
        ("µm", "μm", "um"),
        ("rpm", "RPM", "1/min", "min⁻¹"),
        ("N·m", "Nm", "N m"),
        ("barg", "bar(g)"),
        ("widgets", "Widgets"),
    ],
)
def test_spellings_of_one_unit_are_the_same(spellings):
    assert {conversion(one, other) for one in spellings for other in spellings} == {SAME}


@pytest.mark.parametrize(
    ("given", "wanted", "factor"),
    [
        ("kPa", "bar", 0.01),
        ("psi", "Pa", constants.psi),
        ("torr", "Pa", constants.torr),
        ("MW", "mW", 1e9),
        ("KW", "W", 1000),
        ("kWh", "MJ", 3.6),
        ("l/s", "m³/h", 3.6),
        ("cfm", "m3/s", constants.foot**3 / 60),
        ("in/s", "mm/s", 25.4),
        ("mph", "m/s", constants.mph),
        ("knots", "km/h", constants.knot * 3.6),
        ("lb/h", "kg/s", constants.lb / 3600),
        ("lbf", "N", constants.lbf),
        ("deg", "rad", constants.degree),
        ("mS/cm", "µS/cm", 1000),
    ],
)
def test_a_factor_is_the_published_one(given, wanted, factor):
    assert conversion(given, wanted)(7.0) == pytest.approx(7 * factor, rel=1e-11)


@pytest.mark.parametrize("given", "CFK")
@pytest.mark.parametrize("wanted", "CFK")
def test_temperatures_have_their_zeros(given, wanted):
    assert conversion(given, wanted)(37.0) == pytest.approx(constants.convert_temperature(37.0, given, wanted))


@pytest.mark.parametrize(
    ("given", "wanted"),
    [("bar", "°C"), ("barg", "bar"), ("kVA", "kW"), ("nm", "Nm"), ("mS", "ms"), ("gal", "L"), ("mw", "kW"), ("/", "m")],
)
def test_what_is_another_quantity_or_ambiguous_is_not_converted(given, wanted):
    assert conversion(given, wanted) is None
