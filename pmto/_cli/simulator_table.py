"""The simulator that the ``[simulator]`` table of a study.toml describes."""

from __future__ import annotations

import re
import shlex
import sys
from pathlib import Path, PurePath
from typing import Any

from pmto._cli.declarations import SIMULATORS
from pmto._cli.setup import Setup, simulator_section
from pmto._cli.shared import note
from pmto._cli.toml_file import Section
from pmto._core import Definition, has_options, unicode_encoding
from pmto._workers import (
    PARAMETERS_FILE,
    STDERR_FILE,
    STDOUT_FILE,
    Blanks,
    CommandSimulator,
    FileFunction,
    FunctionSimulator,
    Readout,
    Simulator,
)
from pmto.problems._definition import FMU, Description, Problem, has_choice_of_level

SHELLS = ("sh", "bash", "dash", "zsh", "ksh", "csh", "tcsh", "fish", "cmd", "powershell", "pwsh")
SHELL_SYNTAX = re.compile(r"\|\|?|&&|;|<|\d?>>?(&\d)?")


def build_simulator(setup: Setup) -> Simulator:
    if not isinstance(table := setup.source, Section):
        return FunctionSimulator(table)
    try:
        if len(kinds := list(table.entries.keys() & SIMULATORS)) != 1:
            raise ValueError(
                '[simulator] needs either function = "file.py:name", command = [...] '
                'or fmu = "file.fmu"'
            )
        for kind, keys in SIMULATORS.items():
            for key in table.entries.keys() & keys if kind not in kinds else ():
                raise ValueError(f"simulator.{key} goes with {kind}, not with {kinds[0]}")
        return {"function": _function, "command": _command, "fmu": _fmu}[kinds[0]](setup, table)
    except ValueError as error:
        raise ValueError(f"{setup.origin}: {error}") from None


def _beside(setup: Setup, name: str, key: str) -> Path:
    path = (setup.origin.parent / Path(name).expanduser()).absolute()
    if not path.exists():
        raise ValueError(f"simulator.{key} names {path}, which does not exist")
    return path


def _function(setup: Setup, table: Section) -> Simulator:
    file, _, name = (table.path("function") or "").rpartition(":")
    if not file or not name.strip().isidentifier():
        given = table.entries["function"]
        raise ValueError(f'simulator.function must look like "file.py:name", but is {given!r}')
    definition = setup.definition
    problem = Problem(
        FileFunction(_beside(setup, file.strip(), "function"), name.strip(), definition.fidelities),
        **definition.as_options(),
        vectorized=bool(table.get("vectorized", bool)),
    )
    return FunctionSimulator(problem)


def _fmu(setup: Setup, table: Section) -> Simulator:
    """Without ``outputs``, it records the FMU's own, and any other variable that is needed."""
    path, definition = _beside(setup, table.path("fmu") or "", "fmu"), setup.definition
    if not (outputs := table.texts("outputs")):
        about, formulas = Description(path), definition.formulas
        needed = map(formulas.output_name, (*definition.reader.needed, *formulas.outputs()))
        arrays = (name if name in about.variables else name.partition("[")[0] for name in needed)
        outputs = list(dict.fromkeys([*about.outputs, *arrays]))
    stop_time, interval, tolerance = (
        table.get(key, int, float) for key in ("stop_time", "interval", "solver_tolerance")
    )
    fmu = FMU(path, outputs, stop_time, interval=interval, solver_tolerance=tolerance)
    return FunctionSimulator(Problem(fmu, **definition.as_options()))


def _command(setup: Setup, table: Section) -> Simulator:
    result_file = table.path("result_file")
    if result_file and (PurePath(result_file).is_absolute() or ".." in PurePath(result_file).parts):
        raise ValueError("simulator.result_file must lie within the evaluation's own folder")
    templates = _templates(setup, table.section("templates"))
    copies = tuple(_beside(setup, name, "copy").resolve() for name in table.paths("copy"))
    runs = setup.out.with_name(f"{setup.out.stem}-runs").resolve()
    for source in copies:
        if source.name == result_file or runs.is_relative_to(source):
            raise ValueError(f"simulator.copy must not hold {source}, to which the run writes")
    local = {*templates, *(source.name for source in copies), result_file, PARAMETERS_FILE}
    home = setup.origin.parent.resolve()
    arguments, readout = tuple(_arguments(table, home, local)), _readout(setup.definition, table)
    simulator = CommandSimulator(
        setup.definition, arguments, templates, copies, readout, result_file, home, runs
    )
    _check_blanks(simulator)
    simulator.filled(0, setup.definition.middle)  # A misspelled blank shows now.
    _refuse_text_in_scripts(simulator)
    return simulator


def _readout(definition: Definition, table: Section) -> Readout:
    if definition.noise and not definition.goal.names:
        raise ValueError("with a command and noise, objective = must name an output too")
    if len(definition.goal) > 1 and not definition.goal.names:
        raise ValueError("with a command, objective = [...] must name an output for each direction")
    return Readout(definition, _patterns(table, Readout(definition).names))


def read_result_file(study: str, definition: Definition, path: Path) -> tuple[Readout, Any]:
    """Read a file as a run of ``study`` would, with the patterns of its study.toml."""
    if not definition.has_task_parameters:
        raise ValueError("a study of a MultiTask reads no result files; give the value itself")
    if not (path := path.expanduser()).is_file():
        raise FileNotFoundError(f"there is no file {path}")
    readout = _readout(definition, simulator_section(study))
    return readout, readout.read(path)


def _check_blanks(simulator: CommandSimulator) -> None:
    """A program that is handed some parameters by blanks most likely needs the others too."""
    definition = simulator.definition
    spaces = {"x": definition.solution, "task": definition.simulator_task}
    blanks = {f"{role}.{name}": name for role, space in spaces.items() for name in space}
    texts = [*simulator.arguments, *simulator.templates.values()]
    names = [*blanks, *blanks.values(), *definition.targets]
    used = set(Blanks(names, single=True).used("\n".join(texts)))
    filled = Blanks(names, single=True).used("\n".join(simulator.arguments))
    filled += Blanks(names, single=False).used("\n".join(simulator.templates.values()))
    for name in {blank.removeprefix("task.") for blank in filled} & set(definition.targets):
        raise ValueError(
            f"{{{name}}} is a target, which only formulas see. "
            "If the simulator needs it, move it to [task]"
        )
    unused = [name for blank, name in blanks.items() if used.isdisjoint((blank, name))]
    reads_file = "parameters" in used or any(PARAMETERS_FILE in text for text in texts)
    if len(unused) == len(blanks) or reads_file:
        return
    if has_choice_of_level(definition.fidelities) and "fidelity" not in filled:
        raise ValueError(
            "with [fidelities], the command needs {fidelity}, or a template {{fidelity}}"
        )
    if unused:
        note(f"Neither the command nor a template uses {', '.join(unused)}.")


def _arguments(table: Section, home: Path, local: set[str | None]) -> list[str]:
    """Split the command. The program runs in its own folder, so files beside it get full paths."""
    arguments = table.texts("command")
    if isinstance(table.entries["command"], str):
        try:
            arguments = shlex.split(
                arguments[0].replace("\\", "\\\\") if sys.platform == "win32" else arguments[0]
            )
        except ValueError as error:
            raise ValueError(f"simulator.command cannot be split into words: {error}") from None
        if operator := next(filter(SHELL_SYNTAX.fullmatch, arguments), None):
            raise ValueError(
                f"simulator.command has {operator!r}, but no shell runs it. Put that in a script"
            )
    if not arguments:
        raise ValueError("simulator.command is empty")

    def resolved(argument: str) -> str:
        plain = len(argument) < 250 and "\x00" not in argument and argument not in local
        return str(home / argument) if plain and (home / argument).is_file() else argument

    return list(map(resolved, arguments))


def _refuse_text_in_scripts(simulator: CommandSimulator) -> None:
    """A user may name a shell, but a choice's text must not become part of its script."""
    spaces = {"x": simulator.definition.solution, "task": simulator.definition.task}
    texts = [
        blank
        for role, space in spaces.items()
        for name, parameter in space.items()
        if has_options(parameter)
        and not all(re.fullmatch(r"[\w.+-]+", str(option)) for option in parameter.options)
        for blank in (name, f"{role}.{name}")
    ]
    if not all(re.fullmatch(r"[\w.+-]+", level.name) for level in simulator.definition.fidelities):
        texts.append("fidelity")
    arguments = simulator.arguments
    if texts and any(PurePath(argument).stem.lower() in SHELLS for argument in arguments):
        for flag, script in zip(arguments, arguments[1:], strict=False):
            if re.fullmatch(r"-[a-z]*c|/c|-command", flag.lower()):
                for name in set(Blanks(texts, single=True).used(script)) & set(texts):
                    raise ValueError(
                        f"simulator.command would let a shell read the text of {name!r}. "
                        'Pass it as a further argument, and use "$1" in the script'
                    )


def _templates(setup: Setup, table: Section) -> dict[str, str]:
    templates = {}
    for name, source in table.entries.items():
        if isinstance(source, dict):
            raise ValueError(
                'simulator.templates needs quotes around a name with a dot: "in.txt" = ...'
            )
        if PurePath(name).name != name or name in ("..", PARAMETERS_FILE, STDOUT_FILE, STDERR_FILE):
            raise ValueError(f"simulator.templates cannot write a file named {name!r}")
        data = _beside(setup, table.paths(name)[0], "templates").read_bytes()
        # Bytes of a legacy encoding pass through unchanged.
        templates[name] = data.decode(unicode_encoding(data), errors="surrogateescape")
    return templates


def _patterns(
    table: Section, names: tuple[str, ...]
) -> re.Pattern[str] | dict[str, re.Pattern[str]] | None:
    """``names`` are the outputs that the goal needs."""
    if (given := table.get("pattern", str, dict)) is None:
        return None
    if isinstance(given, str):
        pattern = _compiled(table, "pattern")
        if pattern.groups > 1 and not pattern.groupindex:
            raise ValueError("simulator.pattern needs one (group), or else (?P<named>groups)")
        return pattern
    each = table.section("pattern")
    patterns = {name: _compiled(each, name) for name in given}
    for name, pattern in patterns.items():
        if pattern.groups > 1:
            raise ValueError(f"{each.place}{name} needs one (group). Write others as (?:this)")
    for name in names or (() if len(given) == 1 else ("value",)):
        if name not in given:
            remedy = "Add it" if names else "Set objective to the output to optimise"
            raise ValueError(f"simulator.pattern has no {name!r}. {remedy}")
    return patterns


def _compiled(table: Section, key: str) -> re.Pattern[str]:
    try:
        return re.compile(table.get(key, str), re.MULTILINE)
    except re.error as error:
        raise ValueError(f"{table.place}{key} is not a regular expression: {error}") from None
