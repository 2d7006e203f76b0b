"""A Functional Mock-up Unit of FMI 2 or 3 as a simulator function, through FMPy."""

from __future__ import annotations

import math
import os
import re
import shutil
import tempfile
import unicodedata
import weakref
import zipfile
from collections.abc import Collection, Mapping, Sequence
from difflib import get_close_matches
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pmto.problems._base import positive_number, require, suggest
from pmto.problems._definition.statement import Statement
from pmto.problems._formulas import written
from pmto.problems._spaces import Choice, Fixed, Parameter, is_number

TIME = "time"
ENDLESS = 1e30  # Tools write a bound that is absent as a huge number.
KINDS = {"Real": float, "Float": float, "Boolean": bool} | dict.fromkeys(
    ("Integer", "Int", "UInt", "Enumeration"), int
)
MOST_MESSAGES, WARNING = 3, 1  # Of the FMU's log, for a failure's reason; FMI's status.


class Variable(NamedTuple):
    """What an FMU says of one of its variables. ``kind`` is the Python type of its values."""

    name: str
    kind: type
    causality: str
    is_settable: bool
    start: str | None
    low: float
    high: float
    unit: str
    description: str


class Description:
    """An FMU's ``modelDescription.xml``. Reading it runs nothing of the FMU."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        require("fmpy", "fmu", "An FMU")
        from fmpy import read_model_description

        self.path = path = Path(path).expanduser().absolute()
        if not path.is_file():
            raise FileNotFoundError(f"there is no file {path}")
        try:
            self.model = model = read_model_description(str(path), validate=False)
            with zipfile.ZipFile(path) as archive:
                self.files = archive.namelist()
        except Exception as error:
            raise ValueError(f"{path.name} is not an FMU: {error}") from None
        if model.fmiVersion[0] not in "23":
            raise ValueError(f"{path.name} is of FMI {model.fmiVersion}. Export it as FMI 2 or 3")
        self.variables = {each.name: _variable(each) for each in model.modelVariables}
        self._settable = {name: None for name, each in self.variables.items() if each.is_settable}
        self.outputs = [
            each.name
            for each in self.variables.values()
            if each.causality == "output" and each.kind is not str
        ]
        self.stop_time = _number(getattr(model.defaultExperiment, "stopTime", None), None)

    def interface(self) -> str:
        """Prefer model exchange, where a variable-step solver finds and records each event."""
        import fmpy

        model, name = self.model, self.path.name
        kinds = {"ModelExchange": model.modelExchange, "CoSimulation": model.coSimulation}
        if not (Path(fmpy.__file__).parent / "sundials" / fmpy.platform_tuple).is_dir():
            del kinds["ModelExchange"]
        if not (kinds := {kind: each for kind, each in kinds.items() if each}):
            raise ValueError(f"{name} cannot be run here. Export it for co-simulation")
        platform = fmpy.platform if model.fmiVersion[0] == "2" else fmpy.platform_tuple
        for kind, each in kinds.items():
            library = f"binaries/{platform}/{each.modelIdentifier}{fmpy.sharedLibraryExtension}"
            if library in self.files:
                return kind
        parts = [file.split("/") for file in self.files if file.startswith("binaries/")]
        others = sorted({part[1] for part in parts if part[2:] and part[2]} - {platform})
        has_sources = any(file.startswith("sources/") for file in self.files)
        raise ValueError(
            f"{name} has no binary for this platform, {platform}"
            + f", only for {', '.join(others)}" * bool(others)
            + ". Export it again for this one"
            + f", or build it from its sources with `fmpy compile {name}`" * has_sources
        )

    def settable(self, name: str) -> Variable:
        return self.variable(name, self._settable, "parameter")

    def variable(self, name: str, among: Collection[str], role: str) -> Variable:
        if name not in among:
            ends = [each for each in among if each.rpartition(".")[2] == name]
            folded = {each.casefold(): each for each in among}
            close = [folded[each] for each in get_close_matches(name.casefold(), folded, 3)]
            near = ", ".join(map(repr, list(dict.fromkeys(ends + close))[:3]))
            hint = f"The nearest are {near}." if near else suggest(name, list(among)[:20])
            if name in self.variables:
                hint = f"It is a variable of the kind {self.variables[name].causality!r}. {hint}"
            raise ValueError(f"{self.path.name} has no {role} {name!r}. {hint}")
        return self.variables[name]


def _number(text: Any, absent: Any) -> Any:
    return absent if text is None or abs(float(text)) >= ENDLESS else float(text)


def _variable(given: Any) -> Variable:
    from fmpy.simulation import settable_in_initialization_mode, settable_in_instantiated

    def stated(field: str) -> Any:
        own = getattr(given, field)
        return getattr(given.declaredType, field, None) if own is None else own

    kind = KINDS.get(given.type.rstrip("0123456789"), str)
    is_settable = settable_in_instantiated(given) or settable_in_initialization_mode(given)
    low, high = _number(stated("min"), -math.inf), _number(stated("max"), math.inf)
    if items := [int(item.value) for item in getattr(given.declaredType, "items", None) or ()]:
        low, high = max(low, min(items)), min(high, max(items))
    return Variable(
        given.name,
        kind,
        given.causality,
        is_settable and not given.shape,
        given.start,
        low,
        high,
        stated("unit") or "",
        given.description or "",
    )


class FMU:
    """A simulator function ``f(x, task)`` that runs an FMU of FMI 2 or 3. It needs ``pmto[fmu]``.

    Each parameter sets the FMU's parameter, input or start value of that name. The result has
    ``time`` and each of the ``outputs`` as a list. Those may be any variables, and are by default
    the FMU's outputs. ``stop_time``, the ``interval`` between samples and the relative
    ``solver_tolerance`` default to the FMU's own.

    A study runs it in a process of its own, so that a crash fails one trial, as does a hang
    if there is a ``timeout``.
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        outputs: Sequence[str] | None = None,
        stop_time: float | None = None,
        *,
        interval: float | None = None,
        solver_tolerance: float | None = None,
    ) -> None:
        self.description = about = Description(path)
        self._interface, self.path = about.interface(), about.path
        names = [outputs] if isinstance(outputs, str) else outputs
        self.outputs = tuple(n for n in (about.outputs if names is None else names) if n != TIME)
        numeric = [name for name, each in about.variables.items() if each.kind is not str]
        for name in self.outputs:
            about.variable(str(name), numeric, "numeric variable")
        if not self.outputs:
            raise ValueError(f"say which variables of {self.path.name} to record, with outputs")
        if stop_time is None and about.stop_time is None:
            raise ValueError(f"{self.path.name} does not say how long to run. Give stop_time")
        self.stop_time, self.interval, self.solver_tolerance = (
            None if value is None else positive_number(name, value)
            for name, value in (
                ("stop_time", about.stop_time if stop_time is None else stop_time),
                ("interval", interval),
                ("solver_tolerance", solver_tolerance),
            )
        )
        start = _number(getattr(about.model.defaultExperiment, "startTime", None), 0)
        if self.stop_time <= start:
            raise ValueError(f"stop_time must be after the start of {self.path.name}, {start:g}")
        self._unpack()

    def _unpack(self) -> None:
        """Workers share the folder, so one that is killed leaves nothing behind."""
        from fmpy import extract

        self._folder = Path(tempfile.mkdtemp(prefix="pmto-fmu-"))
        weakref.finalize(self, shutil.rmtree, self._folder, ignore_errors=True)
        extract(self.path, self._folder)

    def __repr__(self) -> str:
        return f"FMU({str(self.path)!r}, outputs={list(self.outputs)}, stop_time={self.stop_time})"

    def __call__(self, x: Mapping[str, Any], task: Mapping[str, Any]) -> dict[str, list[float]]:
        values = {**x, **task}
        for name in values:
            self.description.settable(name)
        if not self._folder.is_dir():  # On another machine.
            self._unpack()
        samples, outputs = self._simulate(values), {}
        for name in (TIME, *self.outputs):
            curves = np.asarray(samples[name], dtype=np.float64)
            for index in np.ndindex(curves.shape[1:]):  # An array's entries count from 1.
                entry = f"[{','.join(str(i + 1) for i in index)}]" if index else ""
                outputs[name + entry] = curves[:, *index].tolist()
        return outputs

    def _simulate(self, values: dict[str, Any]) -> np.ndarray:
        from fmpy import simulate_fmu

        messages, times = list[str](), [-math.inf]

        def log(*arguments: Any) -> None:
            *_, status, _, message = arguments
            if status >= WARNING:
                messages.append((message or b"").decode(errors="replace").strip())
                del messages[:-MOST_MESSAGES]

        def check_progress(time: float, _: Any) -> bool:
            """FMPy would offer a step that was discarded again for ever."""
            if self._interface == "CoSimulation" and time <= times.pop():
                raise RuntimeError(f"it discarded the step at the time {time:g}")
            times[:] = [time]
            return True

        try:
            return simulate_fmu(
                str(self._folder),
                model_description=self.description.model,
                fmi_type=self._interface,
                start_values=values,
                output=self.outputs,
                stop_time=self.stop_time,
                output_interval=self.interval,
                relative_tolerance=self.solver_tolerance,
                logger=log,
                step_finished=check_progress,
                remote_platform=None,
            )
        except Exception as error:
            said = " | ".join(filter(None, dict.fromkeys([str(error), *messages])))
            raise RuntimeError(f"{self.path.name} failed: {said}") from error


def check_fmu(fmu: FMU, statement: Statement, vectorized: bool) -> None:
    """Refuse a problem that the FMU cannot serve, before it is run."""
    solution, task = statement.solution, statement.simulator_task
    if vectorized:
        raise ValueError("an FMU runs one evaluation at a time, so it cannot be vectorized")
    if not solution.named or not task.named:
        raise ValueError("an FMU's parameters are set by name, so solution and task must be dicts")
    if both := [name for name in solution if name in task.names]:
        raise ValueError(f"{both[0]!r} is in both solution and task, and an FMU has only one")
    for name, parameter in (*solution.items(), *task.items()):
        _check_parameter(parameter, fmu.description.settable(name), fmu.path.name)
    recorded, goal, formulas = [TIME, *fmu.outputs], statement.goal, statement.formulas
    for name in map(formulas.output_name, (*statement.reader.needed, *formulas.outputs())):
        if name not in recorded and name.partition("[")[0] not in recorded:
            raise ValueError(
                f"{name!r} is not among the outputs that are recorded of {fmu.path.name}, and is "
                f"no formula. {suggest(name, [*recorded, *formulas])}"
            )
    if curves := [name for name in goal.names or fmu.outputs if name not in formulas]:
        raise ValueError(
            f"an FMU returns curves, so the objective must name a formula of them, such as "
            f"'max({written(curves[0])})' or '{written(curves[0])}[-1]'"
        )


def _check_parameter(parameter: Parameter, variable: Variable, file: str) -> None:
    name, unit = variable.name, getattr(parameter, "unit", "")
    if unit and variable.unit and _plain_unit(unit) != _plain_unit(variable.unit):
        raise ValueError(f"{name!r} is declared in {unit}, but {file} takes it in {variable.unit}")
    if isinstance(parameter, Choice | Fixed):
        values = list(parameter.options)
    else:  # The ends, and the next value, which is whole only if all are.
        low, high = parameter.code_bounds
        values = [low, high, low + (parameter.spacing or min(high - low, 1) / 2)]
    for value in values if variable.kind is not str else ():
        if not (is_number(value) or isinstance(value, bool)):
            raise ValueError(f"{name!r} may be {value!r}, but {file} takes a number for it")
        if variable.kind is not float and variable.kind(value) != value:
            kind = "true or false" if variable.kind is bool else "whole numbers"
            raise ValueError(f"{name!r} is {parameter.describe()}, but {file} takes only {kind}")
        if not variable.low <= value <= variable.high:
            raise ValueError(
                f"{name!r} may be {value:g}, but {file} allows only {variable.low:g} to "
                f"{variable.high:g}"
            )


def _plain_unit(unit: str) -> str:
    """Modelica writes N.m and m2 for N m and m². A prefix keeps its case."""
    text = unicodedata.normalize("NFKC", unit).replace("Ω", "ohm").replace("Ohm", "ohm")
    return (
        re.sub(r"[\s.·*^()]", "", text).replace("μ", "u").replace("°C", "degC").replace("°", "deg")
    )
