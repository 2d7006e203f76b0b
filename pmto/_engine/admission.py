"""The checks of a result that need the study: its earlier results, and its method."""

from __future__ import annotations

from collections.abc import Callable

from pmto._core import Definition, History, Ids
from pmto.methods._base import Method
from pmto.methods._registry import check_refinements
from pmto.problems._definition import Outcomes


def admitted(
    outcomes: Outcomes,
    replacing: Ids,
    definition: Definition,
    history: History,
    method: Method,
    say_once: Callable[[str], None],
) -> Outcomes:
    """Fail the results whose lists have changed their length, and check their noise.

    The trials that they are ``replacing`` do not set those lengths.
    """
    if any(outcomes.noise.values()):
        check_refinements(method, definition, noisy=True)
    for row, raw in outcomes.outputs.items() if definition.noise else ():
        if row not in outcomes.reasons and not outcomes.noise and not history.noise:
            if doubt := definition.reader.missing_noise(raw):
                say_once(doubt)
    if not definition.formulas or not outcomes.outputs:
        return outcomes
    return definition.reader.with_fixed_lengths(outcomes, history.latest_outputs(replacing))
