"""What the quality marks of plant systems mean."""

import re
import unicodedata

_GOOD = re.compile(r"(good|gut|bon|buen|buon)|(ok|okay|valid|true|normal|yes|g)$")
_BAD = re.compile(
    r"(bad|uncertain|invalid|questionable|suspect|stale|schlecht|ungültig|mauvais|not.?connected|comm.*(fail|lost))"
    r"|(false|no|nok|b)$"
)
OPC_UA_UNCERTAIN = 1 << 30  # the least status code that is not good
_OPC_UA_CODE = re.compile(r"\(0x([0-9a-f]{1,8})\)$|^0x([0-9a-f]{8})$")
_OPC_UA_LEAST = 1 << 16  # a quality of OPC DA has 16 bits, and a named status of OPC UA lies above them
_OPC_DA_GOOD = range(192, 220)


def plain_mark(mark: object) -> str:
    return unicodedata.normalize("NFKC", str(mark)).strip().lower().removesuffix(".0")


def quality_code(text: str) -> int | None:
    """A plain mark's 32 bits, if it is a number. Java and .NET write a bad status of OPC UA with a minus sign."""
    if re.fullmatch(r"-?[0-9]{1,10}|0x[0-9a-f]{1,8}", text):
        code = int(text, 16 if "x" in text else 10)
        return code + (1 << 32) if -(1 << 31) <= code < 0 else code
    return None


def is_good(mark: object) -> bool | None:
    """Whether a mark says that its value can be trusted, or None if it does not say.

    The numbers 0 and 1 do not say: 0 is Good in OPC UA and Bad in OPC DA, and 1 is used both ways.
    A status of OPC UA goes by its top two bits.
    """
    text = plain_mark(mark)
    if status := _OPC_UA_CODE.search(text):
        return int(status[1] or status[2], 16) < OPC_UA_UNCERTAIN
    if (code := quality_code(text)) is not None and code >= 0:
        return None if code <= 1 else code in _OPC_DA_GOOD or _OPC_UA_LEAST <= code < OPC_UA_UNCERTAIN
    if _GOOD.match(text):
        return True
    return False if _BAD.match(text) else None
