"""One cell as a number, however it is spelt."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass

from monitor.core.units import conversion
from monitor.sources.files.units import is_unit

MISSING_WORDS = frozenset(
    {"", "-", "--", "---", "----", "–", "—", "?", ".", "*", "nan", "-nan", "na", "n/a", "n.a.", "#n/a", "#nv", "<na>"}
    | {"null", "(null)", "none", "nil", "\\n", "missing", "no data", "nodata", "unavailable", "unknown", "undefined"}
)
FLAG_WORDS = {
    word: float(value)
    for value, words in enumerate(
        ("false off no closed stopped falsch aus nein faux falso", "true on yes open running wahr ein ja vrai vero")
    )
    for word in words.split()
}

_SPELLINGS = {
    mark: re.compile(
        rf"(?:\d+|[1-9]\d{{0,2}}(?:[{group} ']\d{{3}})+|[1-9]\d?(?:{group}\d\d)+{group}\d{{3}})"
        rf"(?:{point}\d*)?(?:e[-+]?\d+)?|{point}\d+(?:e[-+]?\d+)?",
        re.ASCII,
    )
    for mark, point, group in ((".", r"\.", ","), (",", ",", r"\."))
}
_WITH_SUFFIX = re.compile(r"([-+−]?[\d.,' ]*\d)\s?([^\d\s.,].{0,15})")
_TYPOGRAPHY = str.maketrans({"−": "-", "–": "-", "’": "'", "D": "e", "d": "e", "E": "e"})


@dataclass(frozen=True)
class NumberStyle:
    """How a column writes its numbers."""

    decimal_marks: str = "."  # the marks known to be decimal; it matters only for numbers like 1,234 and 1.234
    suffix: str = ""  # the unit that follows each number
    missing: tuple[str, ...] = ()
    overloads: bool = False  # whether numbers like 9.9E37 mean that there is no reading


def readings(text: str) -> dict[str, float]:
    """The number in `text` for each decimal mark under which it is one."""
    if len(text) > 400:
        return {}
    text = text.strip()
    if not text.isascii() and not any(unicodedata.category(c) == "No" for c in text):  # 10² is not 102
        text = unicodedata.normalize("NFKC", text)
    text = text.removeprefix("=").strip('"').removeprefix("'").translate(_TYPOGRAPHY)
    sign = -1.0
    if text.startswith("(") and text.endswith(")"):
        text = text[1:-1]
    elif text.startswith("-"):
        text = text[1:]
    elif text.endswith("-"):
        text = text[:-1]
    else:
        sign, text = 1.0, text.removeprefix("+")
    text = text.strip()
    return {
        mark: sign * float(re.sub(rf"[^-+\de{mark}]", "", text).replace(",", "."))
        for mark, spelling in _SPELLINGS.items()
        if spelling.fullmatch(text)
    }


def read_number(text: str, style: NumberStyle) -> float | None:
    found = readings(text.strip().removesuffix(style.suffix))
    if not found and style.suffix and (own := unit_suffix(text)) and (to_column := conversion(own, style.suffix)):
        found = {mark: to_column.apply(number) for mark, number in readings(text.strip().removesuffix(own)).items()}
    if len(set(found.values())) < 2:
        return next(iter(found.values()), None)
    written = "," if "," in text else "."
    if written in style.decimal_marks or (written == "." and not style.decimal_marks):
        return found[written]
    return found[style.decimal_marks] if style.decimal_marks else None


def unit_suffix(text: str) -> str:
    """The unit of a cell like `21.5 °C`."""
    found = _WITH_SUFFIX.fullmatch(text.strip())
    return found[2] if found and readings(found[1]) and is_unit(found[2]) else ""


def decimal_evidence(texts: Iterable[str]) -> tuple[int, int, list[str]]:
    """How many texts need a decimal point, how many a decimal comma, and those whose value depends on the choice."""
    points, commas, doubtful = 0, 0, []
    for text in texts:
        found = readings(text)
        if len(set(found.values())) == 2:
            doubtful.append(text)
        elif len(found) == 1:
            points += "." in found
            commas += "," in found
    return points, commas, doubtful


def unmistakable(number: float) -> str:
    """A number as text that no decimal mark can misread."""
    text = repr(number).removesuffix(".0")
    return f"{text}0" if text[-4:-3] == "." and "e" not in text else text
