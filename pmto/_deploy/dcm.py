"""A lookup table as a DCM file, version 2.0, which calibration tools exchange.

Each variable is a curve or a map over the first two task parameters that vary. DCM has no more
axes, so it has a map for each combination of the other parameters' breakpoints, whose numbers end
its name. An option that is no number stands as its position.
"""

from __future__ import annotations

import re
import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import product
from pathlib import Path

import numpy as np

from pmto._core import decode, folded, spelled
from pmto._deploy.cells import FLAG_COLUMN
from pmto._deploy.contents import FORMAT, Contents, check_format
from pmto._deploy.describing import printable
from pmto._deploy.grid import check_size
from pmto._deploy.identifiers import distinct_words
from pmto._deploy.table import Table
from pmto._version import __version__
from pmto.problems._base import suggest
from pmto.problems._spaces import Array, Choice, Integer, Parameter, Space, is_number

KINDS = ("FESTWERT", "KENNLINIE", "KENNFELD")  # By the number of axes.
AXIS = "STUETZSTELLENVERTEILUNG"
FALLBACK = "_fallback"
PER_LINE, WIDTH = 6, 100
_OPENING = re.compile(rf"(?:FEST|GRUPPEN)?KENN(?:LINIE|FELD)|FESTWERT(?:EBLOCK)?|TEXTSTRING|{AXIS}")
_LISTS = {"ST/X": "X", "ST_TX/X": "X", "ST/Y": "Y", "ST_TX/Y": "Y", "WERT": "W", "TEXT": "W"}
_FORMAT = re.compile(r"^\* Written by pmto \S+, in format (\d+)", re.MULTILINE)


@dataclass(frozen=True)
class _Layout:
    """``own`` has the task parameters along a map's axes, and ``further`` the others that vary."""

    own: list[int]
    further: list[int]
    labels: list[str]  # Of the variables, and then of the further axes.

    @classmethod
    def of(cls, task: Space, solution: Space) -> _Layout:
        varying = [j for j, parameter in enumerate(task.parameters) if parameter.n_values > 1]
        names = [*solution.names, *(f"{task.names[j]} axis" for j in varying[2:])]
        taken = [FLAG_COLUMN, *(word + FALLBACK for word in distinct_words(solution.names))]
        labels = [f"x_{w}" if w[0].isdigit() else w for w in distinct_words(names, taken)]
        return cls(varying[:2], varying[2:], labels)


def _numbers(parameter: Parameter) -> Array | None:
    """Return a choice's numbers by position, if they stand for its options."""
    if isinstance(parameter, Choice) and all(map(is_number, parameter.options)):
        return np.array(parameter.options, dtype=np.float64)
    return None


def _shown(parameter: Parameter, codes: Array) -> Array:
    return codes if (numbers := _numbers(parameter)) is None else numbers[codes.astype(np.intp)]


def _text(text: str) -> str:
    """DCM has no way to escape a quote, and some readers take a backslash for one."""
    return printable(text).replace('"', "'").replace("\\", "/")


def _lines(keyword: str, values: Array) -> Iterator[str]:
    words = [repr(value).removesuffix(".0") for value in values.tolist()]
    for start in range(0, len(words), PER_LINE):
        yield f"   {keyword} {' '.join(words[start : start + PER_LINE])}"


def _unit(letter: str, parameter: Parameter | None) -> str:
    return f'   EINHEIT_{letter} "{_text(getattr(parameter, "unit", ""))}"'


def dcm_file(contents: Contents) -> bytes:
    assert isinstance(table := contents.deployed, Table)
    task, solution = contents.spaces
    layout, parameters = _Layout.of(task, solution), task.parameters
    shown = [_shown(p, table.axis_codes(j)) for j, p in enumerate(parameters)]
    axes, order = [np.sort(axis) for axis in shown], np.ix_(*(axis.argsort() for axis in shown))
    lines = [f"* Written by pmto {__version__}, in format {FORMAT}."]
    for note in [*_legend(task, solution, layout), *contents.notes]:
        lines += [f"* {part}" for part in textwrap.wrap(printable(note), WIDTH)]
    lines += ["", "KONSERVIERUNG_FORMAT 2.0"]

    def add(heading: str, title: str, *body: str) -> None:
        lines.extend(["", heading, f'   LANGNAME "{_text(title)}"', *body, "END"])

    def add_maps(label: str, name: str, parameter: Parameter | None, nodes: Array) -> None:
        grid = nodes.reshape(table.axes["count"])[order]
        grid = np.moveaxis(grid, layout.own[::-1], range(-len(layout.own), 0))
        sizes = [len(axes[j]) for j in layout.own]
        grid = grid.reshape(*(len(axes[j]) for j in layout.further), -1, (sizes or [1])[0])
        for place in np.ndindex(grid.shape[:-2]):
            body = [
                _unit(letter, parameters[j]) for letter, j in zip("XY", layout.own, strict=False)
            ]
            body += [_unit("W", parameter), *(_lines("ST/X", axes[layout.own[0]]) if sizes else ())]
            for k, row in enumerate(grid[place]):
                body += _lines("ST/Y", axes[layout.own[1]][[k]]) if sizes[1:] else ()
                body += _lines("WERT", row)
            pairs = zip(layout.further, place, strict=True)
            title = name + "".join(f", {task.names[j]} = {axes[j][k]:.12g}" for j, k in pairs)
            add(" ".join([KINDS[len(sizes)], _slice(label, place), *map(str, sizes)]), title, *body)

    for label, j in zip(layout.labels[len(solution) :], layout.further, strict=True):
        body = _unit("X", parameters[j]), *_lines("ST/X", axes[j])
        add(f"{AXIS} {label} {len(axes[j])}", task.names[j], *body)
    for j, (name, parameter) in enumerate(solution.items()):
        add_maps(layout.labels[j], name, parameter, _shown(parameter, table.nodes[:, j]))
        if (fallback := contents.guard.fallback) is not None:
            body = _unit("W", parameter), *_lines("WERT", _shown(parameter, fallback[[j]]))
            add(f"{KINDS[0]} {layout.labels[j]}{FALLBACK}", f"Fallback of {name}", *body)
    if table.no_solution.any():
        add_maps(
            FLAG_COLUMN,
            "1 where there seems to be no solution",
            None,
            table.no_solution.astype(np.float64),
        )
    return "\r\n".join([*lines, ""]).encode()


def _slice(label: str, place: Sequence[int]) -> str:
    return label + "".join(f"_{k}" for k in place)


def _legend(task: Space, solution: Space, layout: _Layout) -> Iterator[str]:
    for letter, j in zip("XY", layout.own, strict=False):
        yield f"Axis {letter}: {task.names[j]}, {task.parameters[j].describe()}."
    if layout.further:
        names = ", ".join(task.names[j] for j in layout.further)
        yield f"A map's name ends in the number, from 0, of its breakpoint of: {names}."
    for name, parameter in (*task.items(), *solution.items()):
        if isinstance(parameter, Choice) and _numbers(parameter) is None:
            options = ", ".join(f"{k} = {option!r}" for k, option in enumerate(parameter.options))
            yield f"Options of {name}: {options}."
    pairs = (*task.items(), *solution.items())
    if stepped := [name for name, p in pairs if p.n_values > 1 and isinstance(p, Choice | Integer)]:
        yield f"Use the nearest node, and do not interpolate, for: {', '.join(stepped)}."


@dataclass
class _Block:
    """``lists`` has the words of the axes X and Y and of the values W, each with its line."""

    label: str
    line: int
    sizes: list[str]
    title: str = ""
    units: dict[str, str] = field(default_factory=dict)
    lists: dict[str, list[tuple[int, str]]] = field(default_factory=dict)

    def codes(self, letter: str, name: str, parameter: Parameter) -> Array:
        stated, unit = self.units.get(letter, ""), _text(getattr(parameter, "unit", ""))
        if unit and stated.strip(" -") and spelled(stated.strip("[]")) != spelled(unit.strip("[]")):
            raise ValueError(
                f"line {self.line}: {self.label} has the unit {stated!r} for {name!r}, which must "
                f"be in {unit}"
            )
        codes = []
        for line, word in self.lists.get(letter, []):
            try:
                codes.append(_code(parameter, word))
            except ValueError as error:
                raise ValueError(f"line {line}, {name!r}: {error}") from None
        return np.array(codes)


def _code(parameter: Parameter, word: str) -> float:
    if word.startswith('"') and isinstance(parameter, Choice):
        options = {_text(str(option)): option for option in parameter.options}
        return parameter.to_code(options.get(word[1:-1], word[1:-1]))
    if not re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", word):
        raise ValueError(f"{word} is not a number" + ". DCM has a decimal point" * ("," in word))
    is_position = isinstance(parameter, Choice) and _numbers(parameter) is None
    code = float(word) if is_position else parameter.to_code(float(word))
    if not parameter.allows(np.array([code]))[0] or (is_position and (code % 1 or code < 0)):
        raise ValueError(f"{word} is outside the range, {parameter.describe()}")
    return code


def _blocks(text: str) -> Iterator[_Block]:
    block = None
    for number, line in enumerate(text.split("\n"), 1):
        keyword, *words = re.findall(r'"[^"]*"|\S+', line) or [""]
        if _OPENING.fullmatch(keyword := keyword.upper()) and words:
            if block:
                break
            block = _Block(words[0], number, words[1:])
        elif not block:
            continue
        elif keyword == "END":
            yield block
            block = None
        elif keyword in _LISTS:
            block.lists.setdefault(_LISTS[keyword], []).extend((number, word) for word in words)
        elif keyword.startswith("EINHEIT_"):
            block.units[keyword[-1]] = " ".join(words).strip('"')
        elif keyword == "LANGNAME":
            block.title = " ".join(words).strip('"')
    if block:
        raise ValueError(f"line {block.line}: {block.label} has no END")


def read_dcm(path: Path, task: Space, solution: Space) -> Table:
    """Return the table that a file holds now. Entries that name no variable are passed over.

    Maps may have breakpoints of their own, and the table then has all of them.
    """
    units = [getattr(p, "unit", "") for space in (task, solution) for p in space.parameters]
    text = decode(path.read_bytes(), [*solution.names, *units])
    if stated := _FORMAT.search(text):
        check_format(path, int(stated[1]))
    try:
        if not (blocks := list(_blocks(text))):
            raise ValueError("it has no DCM entry, such as a KENNFELD")
        return _joined(_Reader(blocks, task, solution).tables(), task, solution)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


class _Reader:
    def __init__(self, blocks: list[_Block], task: Space, solution: Space) -> None:
        self.blocks, self.task, self.solution = blocks, task, solution
        self.layout = _Layout.of(task, solution)

    def find(self, label: str, title: str | None = None) -> _Block:
        """Look for the label, then for it in any case, and then for the long name."""
        found = (
            [block for block in self.blocks if block.label == label]
            or [block for block in self.blocks if block.label.upper() == label.upper()]
            or [block for block in self.blocks if title and folded(block.title) == folded(title)]
        )
        if not found:
            hint = suggest(label, [block.label for block in self.blocks[:50]])
            raise ValueError(f"it has no entry {label!r}. {hint}")
        if found[1:]:
            raise ValueError(
                f"it has {label!r} twice, in lines {found[0].line} and {found[1].line}"
            )
        return found[0]

    def axis(self, block: _Block, letter: str, j: int) -> Array:
        return block.codes(letter, self.task.names[j], self.task.parameters[j])

    def tables(self) -> dict[int, Table]:
        """Return a table for each variable that is no constant."""
        layout, count = self.layout, len(self.solution)
        pairs = zip(layout.labels[count:], layout.further, strict=True)
        further = [self.axis(self.find(label), "X", j) for label, j in pairs]
        tables = {}
        for j, (name, parameter) in enumerate(self.solution.items()):
            if parameter.n_values > 1:
                rows = [
                    self.rows(j, place, [axis[k] for axis, k in zip(further, place, strict=True)])
                    for place in np.ndindex(*map(len, further))
                ]
                alone = Space("solution", (name,), (parameter,), True)
                try:
                    tables[j] = Table.of_rows(self.task, alone, *np.hsplit(np.vstack(rows), [-1]))
                except ValueError as error:
                    raise ValueError(f"the axes of {layout.labels[j]}: {error}") from None
        return tables

    def rows(self, j: int, place: Sequence[int], further: list[float]) -> Array:
        """Return (nodes, T + 1): the tasks of one map of variable ``j``, and its values."""
        layout, name = self.layout, self.solution.names[j]
        block = self.find(_slice(layout.labels[j], place), None if place else _text(name))
        if len(block.sizes) != len(layout.own):
            over = " and ".join(repr(self.task.names[k]) for k in layout.own) or "nothing"
            raise ValueError(
                f"line {block.line}: {block.label} must be a {KINDS[len(layout.own)]}, over {over}"
            )
        axes = [self.axis(block, letter, k) for letter, k in zip("XY", layout.own, strict=False)]
        values, sizes = block.codes("W", name, self.solution[name]), [len(axis) for axis in axes]
        if list(map(str, sizes)) != block.sizes or len(values) != np.prod(sizes):
            raise ValueError(
                f"line {block.line}: {block.label} is said to be {' x '.join(block.sizes) or 1}, "
                f"but has {' x '.join(map(str, sizes)) or 0} breakpoints and {len(values)} values"
            )
        tasks = np.tile(self.task.code_bounds[0], (len(values), 1))
        tasks[:, layout.own[::-1]], tasks[:, layout.further] = list(product(*axes[::-1])), further
        return np.column_stack([tasks, values])


def _joined(tables: dict[int, Table], task: Space, solution: Space) -> Table:
    """More breakpoints change nothing in what is interpolated, so the maps can share theirs."""
    axes = []
    for k, name in enumerate(task):
        axes.append(np.unique(np.concatenate([table.axis_codes(k) for table in tables.values()])))
        for j, table in tables.items():
            is_smooth = table.axes["is_interpolated"][k] and table.variables["is_interpolated"][0]
            if len(table.axis(k)) < len(axes[k]) and not is_smooth:
                raise ValueError(
                    f"{solution.names[j]!r} takes the nearest node along {name!r}, so it needs all "
                    "the breakpoints that the other maps have"
                )
    check_size([len(axis) for axis in axes])
    tasks = np.array(list(product(*axes)))
    x = np.tile(solution.code_bounds[0], (len(tasks), 1))
    for j, table in tables.items():
        x[:, j] = table(tasks).x[:, 0]
    return Table.of_rows(task, solution, tasks, x)
