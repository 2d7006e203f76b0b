"""The outside benchmark states each family's formulas twice: in Python, and as text."""

import numpy as np
import pytest

from benchmarks.outside import FAMILIES
from benchmarks.outside.cube import decode
from pmto.problems._formulas import Formulas

# Made-up outputs stand in for the simulators, which the tests do not install.
LENGTHS = {"real": 3, "imaginary": 3, "response": 1000, "level": 1000, "field": 14, "powers": 6}
LENGTHS |= dict.fromkeys(["stress", "sag", "load_voltage", "reactive", "line_flow"], 4)


@pytest.mark.parametrize("family", FAMILIES.values(), ids=FAMILIES)
def test_the_text_equals_the_python(family):
    rng, formulas = (
        np.random.default_rng(0),
        Formulas(family.texts, family.solution, family.task, family.targets),
    )
    space = {**family.solution, **family.whole_task}
    values = dict(decode(space, rng.random((20, len(space)))))
    for name in formulas.outputs([*family.objectives, *family.text_limits]):
        values[name] = rng.uniform(0.5, 2, (20, LENGTHS[name]) if name in LENGTHS else 20)
    expected = values | family.formulas(values)
    wanted = {name: expected[name] for name in family.objectives}
    for name, text_name in zip(family.limits, family.text_limits, strict=True):
        entries = expected[name].reshape(20, -1)
        wanted[text_name] = entries.max(1) if family.limits[name][0] is None else entries.min(1)
    found = formulas.compile(wanted, LENGTHS)(values).values
    for name in wanted:
        np.testing.assert_allclose(found[name], wanted[name], rtol=1e-11, strict=True)
