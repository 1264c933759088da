"""Bytes to lines of UTF-8, whatever their encoding and line ends."""

import codecs
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from monitor.core.errors import InputError

BLOCK_BYTES = 4 << 20
LONGEST_LINE_BYTES = 16 << 20

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTROL = re.compile(rb"[\x01-\x08\x0e-\x19]")
_STRAY_BYTES = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
_WESTERN_PAGES = ("cp1252", "cp850", "mac_roman", "cp1250")
_OTHER_PAGES = ["cp1251", "gb18030", "cp932", "cp949", "big5", "cp1253", "cp1254", "cp1255", "cp1256", "cp874"]
# What is ordinary in a Western heading: a unit's sign, or one or two accented letters within a word.
_ORDINARY = re.compile(
    r"(?<![a-z])[°º](?![a-z]{2})|\bn°|°(?=[CF]\b)|[µ±€£§·–—‰×‘’“”\xa0]|(?<=[ms2])[²³]|(?<=[(\[ ])Ø(?= )"
    r"|(?<=[a-zA-Z])[ß-öø-ýšžœčěřłśżźćńęąőűů]{1,2}(?![A-Z])|(?<![^\W_])[À-ÖØ-Ýà-öø-ýŠŽČŚŻŁšžčśżłř](?=[a-z ])"
    r"|(?<=[A-Z])[À-ÖØ-Ý](?![a-z])"
)


def detect_encoding(head: bytes) -> tuple[str, bool]:
    """The encoding, and whether it is only a guess."""
    for mark, name in _MARKS:
        if head.startswith(mark):
            return name, False
    sample = head[:4096]
    even, odd = sample[::2].count(0), sample[1::2].count(0)
    if max(even, odd) > len(sample) / 4 > 4 * min(even, odd):
        return ("utf-16-le" if odd > even else "utf-16-be"), False
    if len(_CONTROL.findall(sample)) > 2 + len(sample) / 50:
        raise InputError("this is not a text, Excel, Parquet or JSON Lines file")
    text = codecs.getincrementaldecoder("utf-8")("replace").decode(head)
    broken = text.count("\ufffd") - head.count("\ufffd".encode())
    if not broken or head.startswith(codecs.BOM_UTF8) or _foreign(text) >= 3 * broken:
        return "utf-8", False
    return _code_page(b"\n".join([line[:2000] for line in head.splitlines() if not line.isascii()][:100])), True


def _foreign(text: str) -> int:
    return len(text) - len(text.encode("ascii", "ignore"))


def _code_page(lines: bytes) -> str:
    """Statistics need more text than a few headings hold, so see first whether a Western page reads naturally."""
    texts = {page: lines.decode(page, "replace") for page in _WESTERN_PAGES}
    strange = {page: _foreign(_ORDINARY.sub("", text)) for page, text in texts.items()}
    best = min(_WESTERN_PAGES, key=strange.__getitem__)
    if strange[best] <= _foreign(texts[best]) / 4:
        return best
    if not re.search(rb"[\x80-\xff]{3}|([\x81-\x9f][\x40-\x7e]){2}", lines):
        return "cp1252"
    import charset_normalizer

    match = charset_normalizer.from_bytes(lines, cp_isolation=_OTHER_PAGES).best()
    return match.encoding if match else "cp1252"


@dataclass(frozen=True)
class TextBlock:
    """Whole lines of valid UTF-8, each ending in a line feed."""

    data: bytes
    first_line: int
    last_line: int
    fraction_done: float
    unfinished: bool = False  # the file's last line had no line end

    def lines(self, most: int = -1) -> list[str]:
        return [line.decode() for line in self.data.split(b"\n", most)[:-1]]


def read_blocks(path: Path, size: int, encoding: str, *, growing: bool) -> Iterator[TextBlock]:
    """The first `size` bytes. In a file that is `growing`, a last line with no line end is left out."""
    plain = codecs.lookup(encoding).name in ("utf-8", "utf-8-sig")
    decoder = None if plain else codecs.getincrementaldecoder(encoding)("replace")
    rest, line, done = b"", 1, 0
    with path.open("rb") as file:
        while done < size:
            data = file.read(min(BLOCK_BYTES, size - done))
            done = done + len(data) if data else size
            try:
                data = rest + (decoder.decode(data, done == size).encode(errors="replace") if decoder else data)
            except UnicodeError as error:
                raise InputError(f"the file is not {encoding} text: {error}") from None
            if line == 1:
                data = data.removeprefix(codecs.BOM_UTF8)
            cut = _last_line_end(data, final=done == size)
            data, rest = data[:cut], data[cut:]
            if len(rest) > LONGEST_LINE_BYTES:
                raise InputError(f"a line is longer than the limit of {LONGEST_LINE_BYTES >> 20} MiB")
            unfinished = done == size and not growing and bool(rest.strip(b"\0\x1a"))
            if data := _tidy(data + rest + b"\n" if unfinished else data):
                count = int(np.count_nonzero(np.frombuffer(data, np.uint8) == ord("\n")))
                yield TextBlock(data, line, line + count - 1, done / size, unfinished)
                line += count


def _last_line_end(data: bytes, *, final: bool) -> int:
    """Where to cut, so as to split neither a CR LF nor a quoted cell that runs over a few lines."""
    cut = data.rfind(b"\n") + 1
    if final or not cut:
        return max(cut, data.rfind(b"\r", 0, len(data) if final else -2) + 1)
    earlier, quotes = cut, data.count(b'"', 0, cut) if b'"' in data else 0
    for _ in range(50):
        if quotes % 2 == 0 and earlier:
            return earlier
        previous = data.rfind(b"\n", 0, max(earlier - 1, 0)) + 1
        quotes -= data.count(b'"', previous, earlier)
        earlier = previous
    return cut


def _tidy(data: bytes) -> bytes:
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if b"\0" in data or b"\x1a" in data:  # padding after a power cut, and the end-of-file mark of DOS
        data = re.sub(rb"(?m)^[\0\x1a]+|(?<![\0\x1a])[\0\x1a]++$", b"", data)
    if b"\x1b" in data:  # a terminal's colours
        data = re.sub(rb"\x1b\[[0-9;]{0,20}m", b"", data)
    if not data.isascii():
        try:
            data.decode()
        except UnicodeDecodeError:  # a few bytes from a Windows program, within UTF-8
            data = data.decode(errors="surrogateescape").translate(_STRAY_BYTES).encode()
    return data
