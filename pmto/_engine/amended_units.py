"""What a parameter's new unit means for the trials so far: other numbers, or another label."""

from __future__ import annotations

import math
import re
from fractions import Fraction

from pmto._core import SAME, Column, Scale, Stretch, conversion, spelled, unit_of
from pmto.problems._spaces import Choice, Parameter, is_same

SUSPECT_RATIO = 10  # Between two ranges, of which only one has a unit.
_AMOUNT = re.compile(r"\s*(\d*\.?\d+(?:[eE][-+]?\d{1,2})?)\s+(\S.*)")


def earlier_unit(column: Column, new: Parameter) -> Stretch | None:
    """Return the latest declaration of a parameter in another unit, if it now leaves that."""
    declared = [s for s in column if not s.stated and not isinstance(s.parameter, Choice)]
    if not declared or isinstance(new, Choice):
        return None
    now = spelled(unit_of(new))
    if spelled(unit_of(declared[-1].parameter)) == now:
        return None
    return next((s for s in declared[::-1] if now and unit_of(s.parameter)), declared[-1])


def unit_scale(
    name: str, column: Column, last: Stretch, new: Parameter, stated: str | None
) -> Scale:
    """Return what leads to the ``new`` unit. ``stated`` is the one that the trials are in."""
    if stated is not None:
        return _stated_scale(name, stated, unit_of(new))
    for stretch in column[::-1]:
        if not stretch.stated and is_same(stretch.parameter, new):
            return stretch.scale.inverse  # The study goes back to an earlier declaration.
    was, now = unit_of(last.parameter), unit_of(new)
    scale = conversion(was, now) if was and now else None
    scale = scale and last.scale.inverse.then(scale)
    if scale == SAME or not any(len(stretch.ids) for stretch in column):
        return scale or SAME
    as_label = _misfit(last, SAME, new)
    if scale and not scale.offset and _misfit(last, scale, new) < (as_label or math.ulp(0)):
        return scale
    if not (was and now) and as_label < math.log(SUSPECT_RATIO):
        return SAME
    label, other = now or was, was if scale else f"FACTOR {now or was}"
    difference = (
        f" For a difference of temperatures, give '{float(scale.factor):.12g} {now}'."
        if scale and scale.offset
        else ""
    )
    raise ValueError(
        f"{name} was {last.parameter.describe()}, and is now {new.describe()}, which can be "
        f"read in two ways. If only the label changes and the trials keep their numbers, use "
        f"{_advice(name, label)}. If their numbers must be converted, use {_advice(name, other)}."
        + difference
    )


def _advice(name: str, unit: str) -> str:
    return f'amend={{{name!r}: {unit!r}}} or `pmto run --amend --was "{name}={unit}"`'


def _misfit(last: Stretch, scale: Scale, new: Parameter) -> float:
    """How far the size of the earlier range, once scaled, is from that of the new one."""
    before = max(abs(scale(last.scale(bound))) for bound in last.parameter.code_bounds)
    now = max(map(abs, new.code_bounds))
    return abs(math.log(before) - math.log(now)) if before and now else 0.0


def _stated_scale(name: str, stated: str, unit: str) -> Scale:
    """``stated`` is a unit, or an amount of one, such as ``25.4 mm``."""
    amount = _AMOUNT.fullmatch(stated)
    factor, own = (Fraction(amount[1]), amount[2]) if amount else (Fraction(1), stated)
    if not factor or (scale := conversion(own, unit or own)) is None:
        raise ValueError(
            f"pmto cannot convert {name} from {stated!r} to {unit!r}. Say how much 1 was in the "
            f"trials so far, as in '2.5 {unit or own}'"
        )
    return Scale(factor).then(scale)
