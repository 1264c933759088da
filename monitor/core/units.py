"""Converting values from one unit to another, and telling whether two spellings are one unit."""

import re
import unicodedata
from collections import Counter
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple, TypeVar

from monitor.core.arrays import Floats

_Values = TypeVar("_Values", float, Floats)

# For each quantity, its units with their sizes. Those before the bar take a prefix, and their case matters.
# Gallons, tons and horsepower are left out, since their size depends on the country.
_QUANTITIES = {
    "length": "m=1 | in=0.0254 inch=0.0254 ft=0.3048 mil=0.0000254 mils=0.0000254",
    "length length length": "l=0.001 L=0.001 |",
    "mass": "g=0.001 | t=1000 lb=0.45359237 lbs=0.45359237",
    "time": "s=1 | sec=1 min=60 h=3600 hr=3600 d=86400 day=86400",
    "pressure": "Pa=1 bar=100000 | kpa=1000 hpa=100 bar=100000 psi=6894.757293168 atm=101325 mmhg=133.322387415",
    "gauge": "barg=100000 | psig=6894.757293168 kpag=1000",
    "absolute": "bara=100000 | psia=6894.757293168 kpaa=1000",
    "power": "W=1 | kw=1000 watt=1 watts=1",
    "power time": "Wh=3600 J=1 | wh=3600 kwh=3600000",
    "apparent": "VA=1 | kva=1000",
    "reactive": "var=1 VAr=1 VAR=1 | kvar=1000",
    "voltage": "V=1 | kv=1000 volt=1 volts=1",
    "current": "A=1 | amp=1 amps=1",
    "current time": "Ah=3600 |",
    "resistance": "Ω=1 ohm=1 Ohm=1 |",
    "conductance": "S=1 |",
    "frequency": "Hz=1 | hz=1 khz=1000",
    "force": "N=1 | lbf=4.4482216152605",
    "torque": "Nm=1 |",
    "concentration": "| ppm=1000 ppb=1",
}
_PREFIXES = {"n": -9, "u": -6, "μ": -6, "m": -3, "c": -2, "h": 2, "": 0, "k": 3, "M": 6, "G": 9}
_SHORT_FOR = {"kph": "km/h", "lpm": "l/min", "cfm": "ft3/min", "ips": "in/s"}
# Spellings of one unit that the table cannot tell, as `_plain` writes them.
_ALIKE = (
    "c °c degc degreec degreesc celsius degreescelsius cel",
    "f °f degf degreef degreesf fahrenheit degreesfahrenheit",
    "° deg degree degrees",
    "% percent pct",
    "%rh rh rh% %rf",
    "rpm 1/min min-1 r/min rev/min u/min",
    "m meter meters metre metres",
    "l liter liters litre litres",
    "s second seconds",
    "h hour hours hrs",
    "a ampere amperes",
)
_USUAL = {spelling: alike.split()[0] for alike in _ALIKE for spelling in alike.split()}
# The size of a degree, and the reading at 0 °C. A bare C or F may be a charge or a capacity.
_TEMPERATURES = {
    r"(?i:(°|deg(rees?)?)[ _]?c|celsius)": (Fraction(1), Fraction(0)),
    r"(?i:(°|deg(rees?)?)[ _]?f|fahrenheit)": (Fraction(5, 9), Fraction(32)),
    r"K|(?i:kelvin)": (Fraction(1), Fraction("273.15")),
}


def _units(side: int) -> dict[str, tuple[list[str], Fraction]]:
    return {
        name: (quantity.split(), Fraction(size))
        for quantity, units in _QUANTITIES.items()
        for name, size in (unit.split("=") for unit in units.split("|")[side].split())
    }


_ANY_CASE = _units(1)
_PREFIXED = {
    prefix + name: (quantity, size * Fraction(10) ** power)
    for name, (quantity, size) in _units(0).items()
    for prefix, power in _PREFIXES.items()
}


class Conversion(NamedTuple):
    scale: float
    offset: float = 0.0

    def apply(self, values: _Values) -> _Values:
        # Dividing by 100 gives the number that a sender would write; multiplying by 0.01 may miss it by a digit.
        exact = self.scale < 1 and (1 / self.scale).is_integer()
        return (values / (1 / self.scale) if exact else values * self.scale) + self.offset


@lru_cache(maxsize=1024)
def conversion(source: str, target: str) -> Conversion | None:
    """From values in `source` to values in `target`. None if a unit is unknown, or they measure different things."""
    if source == target:
        return Conversion(1.0)
    first, second = _parsed(source), _parsed(target)
    if first is None or second is None or first[0] != second[0]:
        return None
    scale = first[1] / second[1]
    return Conversion(float(scale), float(second[2] - first[2] * scale))


@lru_cache(maxsize=1024)
def is_same_unit(one: str, other: str) -> bool:
    """Case counts only between two known units, such as mW and MW."""
    if _parsed(one) and _parsed(other):
        return conversion(one, other) == Conversion(1.0)
    return _plain(one) == _plain(other)


def _plain(unit: str) -> str:
    """In small letters, without spaces, brackets and signs of multiplication, and with powers as bare digits."""
    text = unicodedata.normalize("NFKC", unit.replace("º", "°")).replace("−", "-").casefold()
    text = re.sub(r"[\s_.*·⋅^()\[\]]", "", text)
    return _USUAL.get(text) or "/".join(_USUAL.get(term, term) for term in text.split("/"))


def _parsed(unit: str) -> tuple[Counter[tuple[str, bool]], Fraction, Fraction] | None:
    """The power of each quantity, the size, and the reading at the quantity's zero."""
    text = unicodedata.normalize("NFKC", unit.replace("º", "°")).strip()
    for spelling, (size, zero) in _TEMPERATURES.items():
        if re.fullmatch(spelling, text):
            return Counter([("temperature", False)]), size, zero
    powers: Counter[tuple[str, bool]] = Counter()  # above and below the line apart: mg/kg is not ml/l
    size = Fraction(1)
    for at, term in enumerate(_SHORT_FOR.get(text.lower(), text).split("/")):
        found = re.fullmatch(r"([^\W\d]+)\^?([23]?)", term.strip())
        known = found and (_PREFIXED.get(found[1]) or _ANY_CASE.get(found[1].lower() if found[1][1:] else found[1]))
        if not (found and known):
            return None
        power = int(found[2] or 1)
        size *= known[1] ** (-power if at else power)
        for quantity in known[0]:
            powers[quantity, at > 0] += power
    return powers, size, Fraction(0)
