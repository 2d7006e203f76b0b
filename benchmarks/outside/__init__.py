"""Design problems on simulators that other people wrote, and how methods score on them.

``tuning`` holds the families on which a method may be designed. Those in ``aside`` were fixed
before any run, and serve only to accept a finished design. ``scoring`` defines regret.
"""

from benchmarks.outside import aside, tuning

TUNING = {family.name: family for family in tuning.FAMILIES}
ASIDE = {family.name: family for family in aside.FAMILIES}
FAMILIES = TUNING | ASIDE
SETS = {"tuning": TUNING, "aside": ASIDE}
