"""Units as text: their spellings, and from one to another."""

from __future__ import annotations

import math
import re
import unicodedata
from collections import Counter
from fractions import Fraction
from typing import NamedTuple

PREFIXES = {"f": -15, "p": -12, "n": -9, "u": -6, "m": -3, "k": 3, "M": 6, "G": 9}
# The units that a prefix simply scales. That leaves out the likes of m2, min and dB.
SYMBOL = re.compile("[mgsAKNJWCVFΩSTHLl]|mol|Hz|Pa|Wb|rad|bar|eV|Wh|Ah|VA|Nm")
_MULTIPLES: dict[str, tuple[str | float, str]] = {
    "cm": ("0.01", "m"),
    "in": ("0.0254", "m"),
    "ft": ("0.3048", "m"),
    "min": (60, "s"),
    "h": (3600, "s"),
    "lb": ("453.59237", "g"),
    "bar": (100_000, "Pa"),
    "psi": ("6894.757293168", "Pa"),
    "Wh": (3600, "J"),
    "l": (1, "L"),
    "deg": (math.pi / 180, "rad"),
    "°": (math.pi / 180, "rad"),
}


class Scale(NamedTuple):
    """``factor * number + offset``, in fractions, so that there and back changes no digit."""

    factor: Fraction = Fraction(1)
    offset: Fraction = Fraction(0)

    def __call__(self, number: float) -> float:
        return float(self.factor * Fraction(repr(float(number))) + self.offset)

    def then(self, other: Scale) -> Scale:
        return Scale(other.factor * self.factor, other.factor * self.offset + other.offset)

    @property
    def inverse(self) -> Scale:
        return Scale(1 / self.factor, -self.offset / self.factor)


SAME = Scale()
TO_KELVIN = {
    "K": SAME,
    "°C": Scale(Fraction(1), Fraction("273.15")),
    "°F": Scale(Fraction(5, 9), Fraction("459.67") * 5 / 9),
}


def spelled(unit: str) -> str:
    """Return what two ways to write one unit share. Case matters: mΩ is not MΩ."""
    plain = unicodedata.normalize("NFKC", unit).strip().replace("μ", "u")
    if plain[:1] + plain[-1:] in ("[]", "()"):
        plain = plain[1:-1]
    return re.sub(r"[Oo]hms?", "Ω", re.sub(r"[\s^·*]", "", plain))


def split_prefix(unit: str) -> tuple[int, str] | None:
    """Return the power of ten and the symbol, if the unit is one that prefixes scale."""
    if SYMBOL.fullmatch(unit):
        return 0, unit
    prefixed = unit[:1] in PREFIXES and SYMBOL.fullmatch(unit[1:])
    return (PREFIXES[unit[0]], unit[1:]) if prefixed else None


def _measure(unit: str) -> tuple[Fraction, Counter[str]]:
    """Return a unit such as ``kg/m3`` as a number, and the power of each symbol."""
    size, powers = Fraction(1), Counter[str]()
    for place, part in enumerate(unit.split("/")):
        name, exponent = (part[:-1], int(part[-1])) if part[-1:] in ("2", "3", "4") else (part, 1)
        tens, symbol = split_prefix(name) or (0, name)
        multiple, symbol = _MULTIPLES.get(symbol, (1, symbol))
        exponent = -exponent if place else exponent
        size *= (Fraction(10) ** tens * Fraction(multiple)) ** exponent
        powers[symbol] += exponent
    return size, powers


def conversion(source: str, target: str) -> Scale | None:
    """Return what turns a number in one unit into that in another, if that is known."""
    source, target = spelled(source), spelled(target)
    if source in TO_KELVIN and target in TO_KELVIN:
        return TO_KELVIN[source].then(TO_KELVIN[target].inverse)
    (size, powers), (other_size, other_powers) = _measure(source), _measure(target)
    return Scale(size / other_size) if powers == other_powers else None
