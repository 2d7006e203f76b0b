"""A TOML file's tables, with errors that name the key."""

from __future__ import annotations

import re
import tomllib
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pmto._core import decode
from pmto.problems._base import suggest

MOST_BYTES = 2**24
BACKSLASH_HINT = (
    "Put a Windows path or a pattern in 'single quotes', where a backslash is plain text"
)
_KINDS = {
    str: "text",
    bool: "true or false",
    int: "a number",
    float: "a number",
    list: "a list",
    dict: "a table",
}
_HINTS = (
    (r"[“”‘’„]", "Replace the curly quotes with straight ones"),
    (r'"[^"]*\\', BACKSLASH_HINT),
    (r"=\s*[+-]?\d+,\d", "Write numbers with a decimal point"),
    (r"[^\w.]\.\d|\d\.(?![\d\w])", "A number needs a digit on each side of its point"),
    (r"=\s*\(", "Write a range in square brackets"),
    (r"\b(True|False|TRUE|FALSE)\b", "Write true and false in lower case"),
    (r"^[^=\"'#]*[^\x00-\x7f]", "Put a name with letters such as é in quotes"),
    (r"=\s*[A-Za-z]", "Put text in quotes"),
)


@dataclass(frozen=True)
class Section:
    """``place`` is the dotted key of this table, with a final dot unless it is the file's top."""

    entries: dict[str, Any]
    place: str = ""

    def only(self, known: Iterable[str]) -> Section:
        for key in self.entries:
            if key not in known:
                raise ValueError(f"unknown key {self.place + key!r}. {suggest(key, known)}")
        return self

    def get(self, key: str, *kinds: type) -> Any:
        value = self.entries.get(key)
        if value is not None and type(value) not in kinds:
            wanted = " or ".join(dict.fromkeys(_KINDS[kind] for kind in kinds))
            raise ValueError(f"{self.place}{key} must be {wanted}, but is {value!r}")
        return value

    def section(self, key: str) -> Section:
        return Section(self.get(key, dict) or {}, f"{self.place}{key}.")

    def texts(self, key: str) -> list[str]:
        """Return one text or a list of them as a list."""
        value = self.get(key, str, list)
        values = [value] if isinstance(value, str) else value or []
        for entry in values:
            if type(entry) not in (str, int, float):
                raise ValueError(f"{self.place}{key} must hold text, but holds {entry!r}")
        return list(map(str, values))

    def paths(self, key: str) -> list[str]:
        values = self.texts(key)
        for value in values:
            if re.search(r"[\x00-\x1f]", value):
                raise ValueError(f"{self.place}{key} is {value!r}. {BACKSLASH_HINT}")
        return [value.replace("\\", "/") for value in values]

    def path(self, key: str) -> str | None:
        return None if self.get(key, str) is None else self.paths(key)[0]


def read_toml(path: Path) -> Section:
    if path.stat().st_size > MOST_BYTES:
        raise ValueError("it is larger than 16 MiB")
    text = decode(path.read_bytes())
    try:
        entries = _parse(text)
    except tomllib.TOMLDecodeError as error:
        number = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(number[1]) - 1] if number else text.strip().rpartition("\n")[2]
        hint = next((f". {hint}" for sign, hint in _HINTS if re.search(sign, line)), "")
        raise ValueError(f"{error}: {line.strip()[:200]}{hint}") from None
    if "\ufffd" in repr(entries):  # In a comment, a letter of an unknown encoding does no harm.
        raise ValueError("it has accented letters in an unknown encoding. Save it as UTF-8")
    return Section(entries)


def _parse(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        # Text pasted from a page or a mail brings spaces that TOML does not know.
        return tomllib.loads(re.sub("[\u00a0\u2009\u202f\u200b\ufeff]", " ", text))
