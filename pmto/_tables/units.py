"""Units after a number, in a heading, or in a row of their own."""

from __future__ import annotations

import re
from decimal import Decimal

from pmto._core import PREFIXES, SYMBOL, spelled, split_prefix

_OTHER_SYMBOL = re.compile("%|°[CF]?|deg|dB|cm|min|h|rpm|psi|in|ft|lb|ppm")
_NO_UNIT = ("", "-", "–", "—", "1")


def contradicts(stated: str, declared: str) -> bool:
    return bool(declared) and spelled(stated) not in (*_NO_UNIT, spelled(declared))


def looks_like_unit(text: str, declared: str) -> bool:
    unit = spelled(text)
    parts = re.split(r"/", re.sub(r"-?\d", "", unit))
    known = any(parts) and all(
        not p or split_prefix(p) or _OTHER_SYMBOL.fullmatch(p) for p in parts
    )
    return known or text.strip()[:1] in "[(" or unit in (*_NO_UNIT[:-1], spelled(declared))


def in_unit(number: float, suffix: str, declared: str) -> float:
    """Return ``number`` with its ``suffix``, such as ``n`` or ``nH``, in the declared unit."""

    def scaled(power: int) -> float:
        return float(Decimal(repr(number)).scaleb(power))

    given, unit = spelled(suffix), spelled(declared)
    if given == unit:
        return number
    source, target = split_prefix(given), split_prefix(unit)
    if source and target and source[1] == target[1]:
        return scaled(source[0] - target[0])
    # 5k may be 5 or 5000 where the unit is kN, 5n a slip for 5 N, and 5m minutes.
    if given in PREFIXES and SYMBOL.fullmatch(unit) and given.lower() != unit.lower():
        if (given, unit) != ("m", "s"):
            return scaled(PREFIXES[given])
    if declared:
        raise ValueError(f"Convert it to {declared}, and write the number alone")
    if given == "%":
        raise ValueError(f"Write {scaled(-2):.15g} for a share of 1, or {number:.15g} for per cent")
    power = PREFIXES.get(given, source[0] if source else 0)
    example = f": {scaled(power):.15g}, if that unit has no prefix" if power else ""
    raise ValueError(f"Write the number alone, in the unit that the study uses{example}")
