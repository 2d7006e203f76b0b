"""Text files, however an editor or a spreadsheet saved them."""

from __future__ import annotations

import codecs
import re
import unicodedata
from collections.abc import Iterable
from contextlib import suppress

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = (
    "cp1252",
    "cp1250",
    "cp1251",
    "cp1253",
    "cp1254",
    "mac_roman",
    "cp850",
    "cp932",
    "gbk",
    "cp949",
    "big5",
)
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060"))


def unicode_encoding(data: bytes) -> str:
    """Return the Unicode encoding that a mark or the zero bytes show; or else UTF-8."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    start = data[:2000]
    for zeros, encoding in ((start[1::2], "utf-16-le"), (start[::2], "utf-16-be")):
        if zeros.count(0) > len(start) / 4:
            return encoding
    return "utf-8-sig"


def decode(data: bytes, expected: Iterable[str] | None = None) -> str:
    """Return text whose lines end in ``\\n``.

    A legacy code page leaves no mark, so it is told by the ``expected`` words. With none
    given, each byte that is not Unicode becomes U+FFFD.
    """
    encoding = unicode_encoding(data)
    text = data.decode(encoding, errors="replace")
    if expected is not None and encoding == "utf-8-sig" and "\ufffd" in text:
        with suppress(UnicodeDecodeError):
            return _tidied(data.decode(encoding))
        words = [folded(word) for word in expected if not word.isascii()]

        def matches(page: str) -> int:
            sample = folded(data[: 2**20].decode(page, errors="replace"))
            return sum(word in sample for word in words)

        text = data.decode(max(_CODE_PAGES, key=matches), errors="replace")
    return _tidied(text)


def _tidied(text: str) -> str:
    return re.sub(r"\r\r\n|\r\n?", "\n", text.lstrip("\ufeff").rstrip("\x1a\x00"))


def folded(text: str) -> str:
    """Return what two spellings of a name share, whatever their case and spacing."""
    plain = unicodedata.normalize("NFKC", text).translate(_INVISIBLE).casefold()
    return re.sub(r"[\s_]+|(?<=\w)-(?=\w)", "", plain)
