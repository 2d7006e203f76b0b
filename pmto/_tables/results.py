"""The columns of a table that hold results."""

from __future__ import annotations

from pmto._core import Definition

NOTES = {name: (name,) for name in ("id", "status", "reason", "outputs")}
FIDELITY, NOISE = "fidelity", "trial.noise"  # Noise alone may well be an output.


def result_columns(definition: Definition) -> dict[str, tuple[str, ...]]:
    """Return each result's heading, with all the headings that it may be read from.

    Unlike tasks share numbered columns, unless they all name their results alike.
    """
    count, named = definition.n_results, {goal.outputs for goal in definition.goals}
    names = named.pop() if len(named) == 1 else ()
    columns: dict[str, tuple[str, ...]] = {}
    for index in range(count):
        numbered = "value" if count == 1 else f"value_{index + 1}"
        own = [name for name in names[index : index + 1] if name not in (*NOTES, *columns)]
        columns[[*own, numbered][0]] = (*own, numbered)
    return columns


def told_names(definition: Definition) -> tuple[str, ...]:
    """Return the outputs that a row must have, if they have names."""
    return definition.reader.needed if definition.formulas else definition.goal.outputs


def told_columns(definition: Definition) -> dict[str, tuple[str, ...]]:
    """The same as ``result_columns`` for what a row must have: with formulas, the raw outputs."""
    if not definition.formulas:
        return result_columns(definition)
    headings = [f"output.{name}" if name in NOTES else name for name in told_names(definition)]
    return {heading: (heading,) for heading in headings}


def result_keys(definition: Definition) -> list[str]:
    """Return the keys by which a table has the ``told_columns``."""
    count = len(told_columns(definition))
    return ["value"] if count == 1 else [f"value {index + 1}" for index in range(count)]


def wanted_results(definition: Definition) -> dict[str, tuple[str, ...]]:
    """Return the headings under which each of the ``told_columns`` may stand, by its key."""
    headings = zip(result_keys(definition), told_columns(definition).values(), strict=True)
    return {
        key: (*names, *_foreign_headings(definition, index, names[0]))
        for index, (key, names) in enumerate(headings)
    }


def _foreign_headings(definition: Definition, index: int, name: str) -> list[str]:
    """Return what Optuna and MLflow call the result ``name``, which is number ``index`` from 0."""
    headings = [prefix + name for prefix in ("value_", "values_", "user_attrs_", "metrics.")]
    if index < (count := definition.n_objectives) and not definition.reader.goal_formulas:
        headings.append("value" if count == 1 else f"values_{index}")
    return headings
