"""Telling whether two spellings are one unit, and converting between units of one quantity."""

import re
import unicodedata
from collections import Counter
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple, TypeVar

from monitor.core.arrays import Floats

Values = TypeVar("Values", float, Floats)

# By quantity: the size of each unit, and its spellings. The sizes are the units' definitions.
_TABLE = {
    "pressure": {
        "1": "Pa N/m2",
        "100": "hPa mbar",
        "1e3": "kPa",
        "1e5": "bar bara",
        "1e6": "MPa N/mm2",
        "1e-3": "mPa",
        "6894.757293168": "psi psia",
        "101325": "atm",
        "133.322387415": "mmHg",
        "101325/760": "Torr",
        "3386.388640341": "inHg",
        "9.80665": "mmH2O mmWC",
        "249.08891": "inH2O inWC",
        "98066.5": "kgf/cm2 kg/cm2",
    },
    "gauge pressure": {"100": "mbarg", "1e3": "kPag", "1e5": "barg", "1e6": "MPag", "6894.757293168": "psig"},
    "length": {
        "1e-6": "μm um micron microns",
        "1e-3": "mm",
        "1e-2": "cm",
        "1": "m meter meters metre metres",
        "1e3": "km",
        "25.4e-6": "mil mils",
        "0.0254": "in inch inches",
        "0.3048": "ft foot feet",
        "1609.344": "mi",
    },
    "volume": {
        "1e-6": "mL cm3",
        "1e-3": "L liter liters litre litres dm3",
        "1": "m3",
        "1e3": "ML",
        "0.028316846592": "ft3",
    },
    "mass": {"1e-6": "mg", "1e-3": "g", "1": "kg", "1e3": "t tonne tonnes Mg", "0.45359237": "lb lbs"},
    "time": {
        "1e-6": "μs us",
        "1e-3": "ms msec",
        "1": "s sec second seconds",
        "60": "min minute minutes",
        "3600": "h hr hrs hour hours",
        "86400": "d day days",
    },
    "conductance": {"1e-6": "μS uS", "1e-3": "mS", "1": "S"},
    "inductance": {"1e-3": "mH", "1": "H"},
    "flux density": {"1e-3": "mT", "1": "T"},
    "frequency": {"1": "Hz 1/s", "1e3": "kHz", "1/60": "rpm 1/min min-1 r/min rev/min U/min"},
    "power": {"1e-3": "mW", "1": "W watt watts", "1e3": "kW", "1e6": "MW", "1e9": "GW"},
    "apparent power": {"1": "VA", "1e3": "kVA", "1e6": "MVA"},
    "reactive power": {"1": "var", "1e3": "kvar", "1e6": "Mvar"},
    "energy": {"1": "J", "1e3": "kJ", "1e6": "MJ", "1e9": "GJ", "3600": "Wh", "3.6e6": "kWh", "3.6e9": "MWh"},
    "voltage": {"1e-6": "μV uV", "1e-3": "mV", "1": "V volt volts", "1e3": "kV", "1e6": "MV"},
    "current": {"1e-6": "μA uA", "1e-3": "mA", "1": "A amp amps ampere amperes", "1e3": "kA"},
    "resistance": {"1e-3": "mΩ mOhm", "1": "Ω Ohm Ohms", "1e3": "kΩ kOhm", "1e6": "MΩ MOhm"},
    "force": {"1": "N", "1e3": "kN", "4.4482216152605": "lbf"},
    "torque": {"1": "Nm", "1e3": "kNm"},
    "wavelength": {"1": "nm"},  # listed so that it is not taken for Nm
    "share": {"1e-2": "% percent pct", "1e-3": "‰", "1e-6": "ppm", "1e-9": "ppb"},
    "angle": {"1": "° deg degree degrees", "57.29577951308232": "rad"},
    "length/time": {"1609.344/3600": "mph", "1000/3600": "kph kmh", "0.0254": "ips", "1852/3600": "kt kts knot knots"},
    "volume/time": {"0.001/60": "lpm", "0.028316846592/60": "cfm"},
    "length/time2": {"1": "m/s2", "1e-3": "mm/s2"},
}
# Size, zero in kelvin, and spellings.
_TEMPERATURES = (
    ("1", "273.15", "°C C degC degreeC degreesC Celsius degreesCelsius Cel"),
    ("5/9", "45967/180", "°F F degF degreeF degreesF Fahrenheit degreesFahrenheit"),
    ("1", "0", "K °K degK Kelvin"),
)


class _Unit(NamedTuple):
    quantity: str
    size: Fraction
    zero: Fraction = Fraction(0)


class Conversion(NamedTuple):
    scale: Fraction = Fraction(1)
    offset: Fraction = Fraction(0)

    def __call__(self, values: Values) -> Values:
        """By a division where that is exact, so that 525 kPa is the 5.25 bar that a sender would write."""
        return values * float(self.scale.numerator) / float(self.scale.denominator) + float(self.offset)


SAME = Conversion()


@lru_cache(maxsize=4096)
def conversion(given: str, wanted: str) -> Conversion | None:
    """From one unit to another: `SAME` for two spellings of one, and None if there is no known way."""
    given, wanted = _plain(given), _plain(wanted)
    source, target = _unit(given), _unit(wanted)
    if source is None or target is None:
        return SAME if given.casefold() == wanted.casefold() else None
    if source.quantity != target.quantity:
        return None
    return Conversion(source.size / target.size, (source.zero - target.zero) / target.size)


def _plain(unit: str) -> str:
    """Without spaces, brackets and signs of multiplication, and with powers as bare digits."""
    text = unicodedata.normalize("NFKC", unit.replace("º", "°").replace("˚", "°")).replace("−", "-")
    return re.sub(r"[\s_.*·⋅^()\[\]]", "", text)


def _unit(text: str) -> _Unit | None:
    if known := _UNITS.get(text) or _IN_ANY_CASE.get(text.casefold()):
        return known
    above, _, below = text.partition("/")
    if below and "/" not in below and (first := _unit(above)) and (second := _unit(below)):
        return _Unit(f"{first.quantity}/{second.quantity}", first.size / second.size)
    return None


def _number(text: str) -> Fraction:
    above, _, below = text.partition("/")
    return Fraction(above) / Fraction(below or 1)


_UNITS = {
    spelling: _Unit(quantity, _number(size))
    for quantity, sizes in _TABLE.items()
    for size, spellings in sizes.items()
    for spelling in spellings.split()
} | {
    spelling: _Unit("temperature", _number(size), _number(zero))
    for size, zero, spellings in _TEMPERATURES
    for spelling in spellings.split()
}
# Where the case tells two units apart, as in mW and MW, it must be right.
_MEANINGS = Counter(spelling.casefold() for spelling in _UNITS)
_IN_ANY_CASE = {spelling.casefold(): unit for spelling, unit in _UNITS.items() if _MEANINGS[spelling.casefold()] == 1}
