"""Users' names as identifiers, for C and DCM. Their order has no effect on them."""

from __future__ import annotations

import re
import unicodedata
import zlib
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

from pmto.problems._spaces import Choice, Space

LONGEST_WORD = 24
_NEGATIVE = re.compile(r"(?<![^\W_])[-−](?=\.?\d)")


def ascii_word(text: str) -> str:
    """Return as much of a text as can stand in an identifier."""
    letters = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode()
    return re.sub(r"\W+", "_", letters).strip("_")


def _spelt_out(text: str) -> str:
    """Keep a number's sign, and the names of Greek letters."""

    def spelt(letter: str) -> str:
        name = unicodedata.name(letter, "")
        return f"_{name.split()[-1].lower()}_" if re.match("GREEK .*LETTER", name) else letter

    plain = "".join(map(spelt, unicodedata.normalize("NFKD", _NEGATIVE.sub("_minus_", text))))
    return re.sub("_+", "_", ascii_word(plain)) if plain != text else ascii_word(text)


def distinct_words(names: Sequence[Any], taken: Sequence[str] = (), longest: int = 64) -> list[str]:
    """Return a word for each name, such that none is ``taken``, or two differ only in case.

    Where names would share a word, it stays with the one that it spells exactly. The others get
    a checksum of their own spelling.
    """
    words = [_spelt_out(str(name))[:longest].strip("_") for name in names]
    is_exact = [word == str(name) for word, name in zip(words, names, strict=True)]
    counts = Counter(word.upper() for word in words)
    exact = Counter(word.upper() for word, flag in zip(words, is_exact, strict=True) if flag)
    forbidden = {"", *(word.upper() for word in taken)}
    return [
        word
        if word.upper() not in forbidden and (exact if flag else counts)[word.upper()] == 1
        else f"{word}_{zlib.crc32(ascii(name).encode()):08x}".lstrip("_")
        for name, word, flag in zip(names, words, is_exact, strict=True)
    ]


def enumerations(prefix: str, role: str, space: Space) -> Iterator[list[tuple[str, int]]]:
    """Yield C's constants: the parameters' indices with their count, and each choice's options."""
    taken: list[str] = []

    def constants(starts: list[str], names: Sequence[Any]) -> list[list[str]]:
        """Return each name's identifiers: its own, and a shorter one where that cannot mislead."""
        earlier, start = set(taken), f"{starts[0]}_"
        own = [each.removeprefix(start) for each in taken if each.startswith(start)]
        words = [word.upper() for word in distinct_words(names, own, LONGEST_WORD)]
        short = [
            ascii_word(str(name))[:LONGEST_WORD].strip("_").upper() or str(k)
            for k, name in enumerate(names)
        ]
        counts, found = Counter([*short, *words, *own]), []
        for name, word, other in zip(names, words, short, strict=True):
            is_clear = counts[other] == 1 and not _NEGATIVE.search(str(name))
            spellings = [f"{s}_{w}" for s in starts for w in [word, *[other] * is_clear]]
            found.append([each for each in spellings if each not in earlier])
        taken.extend(each for spellings in found for each in spellings)
        return found

    def numbered(found: list[list[str]]) -> list[tuple[str, int]]:
        return [(each, k) for k, spellings in enumerate(found) for each in spellings]

    indices = constants([f"{prefix}_{role}".upper()], space.names)
    yield [*numbered(indices), (f"{prefix}_N_{role}".upper(), len(space))]
    for starts, parameter in zip(indices, space.parameters, strict=True):
        if isinstance(parameter, Choice):
            yield numbered(constants(starts, parameter.options))
