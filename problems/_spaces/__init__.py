"""Parameters and spaces, with the conversions between values, codes and features.

It may import ``problems._base``.
"""

from pmto.problems._spaces.carrying import carried, is_same
from pmto.problems._spaces.parameters import (
    MOST_OPTIONS,
    ROUND_OFF,
    Array,
    Choice,
    Fixed,
    Integer,
    Parameter,
    Real,
    as_float,
    is_number,
    is_same_value,
)
from pmto.problems._spaces.space import Frame, Points, Space, SpaceLike, into_box, is_frame

__all__ = [
    "Array",
    "Choice",
    "Fixed",
    "Frame",
    "Integer",
    "MOST_OPTIONS",
    "Parameter",
    "Points",
    "ROUND_OFF",
    "Real",
    "Space",
    "SpaceLike",
    "as_float",
    "carried",
    "into_box",
    "is_frame",
    "is_number",
    "is_same",
    "is_same_value",
]
