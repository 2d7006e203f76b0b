"""Design problems on simulators that other people wrote, and how methods score on them.

``tuning`` holds the families on which a method may be designed. Those in ``aside`` were fixed
before any run, and serve only to accept a finished design. ``scoring`` defines regret.
``limits`` and ``limits_aside`` are a second such pair, with many variables and lists of limits.
"""

from benchmarks.outside import aside, limits, limits_aside, tuning

TUNING = {family.name: family for family in tuning.FAMILIES}
ASIDE = {family.name: family for family in aside.FAMILIES}
FAMILIES = TUNING | ASIDE
SETS = {"tuning": TUNING, "aside": ASIDE}

LIMITS = {family.name: family for family in limits.FAMILIES}
LIMITS_ASIDE = {family.name: family for family in limits_aside.FAMILIES}
WITH_LISTS = LIMITS | LIMITS_ASIDE
LIMIT_SETS = {"limits": LIMITS, "limits-aside": LIMITS_ASIDE}

ALL_FAMILIES = FAMILIES | WITH_LISTS
ALL_SETS = SETS | LIMIT_SETS
