"""A study's formulas as the surrogates take them: on features, with gradients by those."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pmto.problems._formulas import Compiled, Formulas, Run
from pmto.problems._spaces import Array, Choice, Fixed, Parameter, Space, is_number

# From a feature's column (n,) to the parameter's values and their derivatives.
Decoder = Callable[[Array], tuple[Array, Array]]


class FeatureComposer:
    """A ``Composer``. Between its legal values, an ordered number changes smoothly."""

    def __init__(self, formulas: Formulas, solution: Space, task: Space) -> None:
        self._formulas, self._solution, self._task = formulas, solution, task
        self._compiled: dict[str, Compiled] = {}
        places = (
            {name: (space, j, offset) for j, name in enumerate(space)}
            for space, offset in ((solution, 0), (task, solution.n_features))
        )
        self._places: dict[str, tuple[Space, int, int]] = formulas.parameter_values(*places)
        self._decoders = {
            key: _decoder(space.parameters[j])
            for key, (space, j, _) in self._places.items()
            if space.blocks[j].start < space.n_ordered
        }

    def __reduce__(self) -> tuple[Any, ...]:
        return FeatureComposer, (self._formulas, self._solution, self._task)

    def __call__(self, name: str, outputs: Mapping[str, Array], inputs: Array) -> _Evaluated:
        if name not in self._compiled:
            lengths = {key: value.shape[2] for key, value in outputs.items() if value.ndim > 2}
            self._compiled[name] = self._formulas.compile(name, lengths, safe=True)
        compiled, values, slopes = self._compiled[name], dict[str, Any](outputs), {}
        for key in (key for key in compiled.inputs if key not in outputs):
            space, j, offset = self._places[key]
            if decoder := self._decoders.get(key):
                column = offset + space.blocks[j].start
                values[key], slope = decoder(inputs[:, column])
                if not offset:
                    slopes[key] = column, slope
            else:
                codes = space.from_features(inputs[:, offset : offset + space.n_features])
                values[key] = space.parameters[j].to_values(codes[:, j])
        run, length = compiled(values), compiled.lengths[name]
        batch = max(map(len, outputs.values()), default=1), len(inputs)
        value = np.broadcast_to(run.values[name], batch + ((length,) if length else ()))
        return _Evaluated(value, run, name, tuple(outputs), slopes, self._solution.n_ordered)


@dataclass(frozen=True)
class _Evaluated:
    value: Array
    run: Run
    name: str
    outputs: tuple[str, ...]
    slopes: dict[str, tuple[int, Array]]  # A variable's feature, and its derivative by that.
    n_ordered: int

    def gradient(self, seed: Array) -> tuple[Mapping[str, Array], Array]:
        found = self.run.gradient(self.name, seed, [*self.outputs, *self.slopes])
        by_x = np.zeros((*seed.shape, self.n_ordered))
        for key, (column, slope) in self.slopes.items():
            by_x[..., column] = found[key] * slope
        return found, by_x


def _decoder(parameter: Parameter) -> Decoder | None:
    if isinstance(parameter, Fixed) or parameter.n_values < 2:
        return None
    if isinstance(parameter, Choice):
        if not all(map(is_number, parameter.options)):
            return None
        units = parameter.to_unit(parameter.every_code())
        knots, levels = np.sort(units), np.array(parameter.options, np.float64)[units.argsort()]
        rises = np.diff(levels) / np.diff(knots)
        return lambda unit: (
            np.interp(unit, knots, levels),
            rises[np.clip(np.searchsorted(knots, unit) - 1, 0, len(rises) - 1)],
        )
    bounds = np.array(parameter.code_bounds, dtype=np.float64)
    (start, end), (low, high) = (
        parameter.to_unit(bounds),
        np.log(bounds) if parameter.log else bounds,
    )
    rate = (high - low) / (end - start)

    def decode(unit: Array) -> tuple[Array, Array]:
        values = low + rate * (unit - start)
        values = np.exp(values) if parameter.log else values
        if parameter.spacing:  # A formula may compare it with a whole number.
            legal = parameter.nearest(values)
            values = np.where(np.abs(legal - values) < 1e-9 * parameter.spacing, legal, values)
        return values, rate * (values if parameter.log else np.ones_like(values))

    return decode
