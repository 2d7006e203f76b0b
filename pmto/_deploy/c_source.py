"""A policy or a table as C99: its arrays, and the few loops of the templates beside this file."""

from __future__ import annotations

import re
import textwrap
import unicodedata
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pmto._deploy.compact import NO_SOLUTION, OUTSIDE, OVERSHOOT, CompactPolicy
from pmto._deploy.describing import described, printable
from pmto._deploy.table import Table
from pmto._version import __version__
from pmto.problems._spaces import Choice, Space

C_TYPES = {"f8": "double", "f4": "float", "i4": "long", "i2": "short", "u1": "unsigned char"}
WIDTH, LONGEST_WORD = 100, 24
_ARRAY = re.compile(
    r"^static const [^=]*?(\w+)((?:\[\d+\])+) = (\{.*?\});", re.DOTALL | re.MULTILINE
)
_SIGNATURE = re.compile(r"Signature of the parameters: (\w+)")


def check_file_name(stem: str) -> None:
    if not stem.isprintable() or re.search(r"[\"'\\]|\?\?", stem):
        raise ValueError(
            f"C cannot include a header named {stem!r}. Choose a name such as policy.c"
        )


def c_files(
    stem: str,
    deployed: CompactPolicy | Table,
    task: Space,
    solution: Space,
    notes: Sequence[str],
    signature: str,
) -> tuple[str, str]:
    """Return the source and the header."""
    from jinja2 import Environment, FileSystemLoader, StrictUndefined

    name = _word(stem, None) or "policy"
    name = f"policy_{name}" if name[0].isdigit() else name
    lines = [*described(task, solution), "", *notes]
    arrays = {key: array for key in deployed.ARRAYS if (array := getattr(deployed, key)).size}
    templates = Environment(
        loader=FileSystemLoader(Path(__file__).parent),
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    facts = {
        "version": __version__,
        "stem": stem,
        "name": name,
        "NAME": name.upper(),
        "is_table": isinstance(deployed, Table),
        "comment": [part for line in lines for part in _comment(line)],
        "constants": [*_constants(name, "task", task), *_constants(name, "x", solution)],
        "flags": {"OUTSIDE": OUTSIDE, "NO_SOLUTION": NO_SOLUTION},
        "signature": signature,
        "definitions": [_definition(key, array) for key, array in arrays.items()],
        "arrays": arrays,
        "deployed": deployed,
        "overshoot": OVERSHOOT,
    }
    body = "table.c.jinja" if isinstance(deployed, Table) else "policy.c.jinja"
    source, header = (templates.get_template(t).render(facts) for t in (body, "header.h.jinja"))
    return source, header


def read_c(source: str) -> tuple[CompactPolicy | Table, str]:
    """Return what the arrays of a source file hold now, and its signature."""
    found = {name: (shape, body) for name, shape, body in _ARRAY.findall(source)}
    kind: Any = Table if "nodes" in found else CompactPolicy
    arrays = {name: np.zeros(0, dtype) for name, dtype in kind.ARRAYS.items()}
    for name in arrays.keys() & found.keys():
        shape, body = found[name]
        words = re.findall(r"[^\s{},]+", re.sub(r"/\*.*?\*/|//[^\n]*", "", body, flags=re.DOTALL))
        numbers, dtype = np.array([float(w.rstrip("fF")) for w in words]), arrays[name].dtype
        rows = list(map(tuple, numbers.reshape(-1, len(dtype)))) if dtype.names else numbers
        arrays[name] = np.array(rows, dtype).reshape(list(map(int, re.findall(r"\d+", shape))))
    return kind(**arrays), _SIGNATURE.findall(source)[0]


def _word(text: str, longest: int | None = LONGEST_WORD) -> str:
    """Return as much of a text as can stand in an identifier."""
    letters = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode()
    return re.sub(r"\W+", "_", letters)[:longest].strip("_")


def _constants(prefix: str, role: str, space: Space) -> Iterator[list[tuple[str, int]]]:
    """Yield enumerations: of the size, of the parameters' indices, and of each choice's options."""
    taken = set[str]()

    def unique(start: str, text: str, number: int) -> tuple[str, int]:
        identifier = f"{start}_{_word(text) or number}".upper()
        while identifier in taken:
            identifier += f"_{number}"
        taken.add(identifier)
        return identifier, number

    indices = [unique(f"{prefix}_{role}", name, j) for j, name in enumerate(space)]
    yield [*indices, (f"{prefix}_N_{role}".upper(), len(space))]
    for (start, _), parameter in zip(indices, space.parameters, strict=True):
        if isinstance(parameter, Choice):
            yield [unique(start, str(option), k) for k, option in enumerate(parameter.options)]


def _comment(line: str) -> list[str]:
    """Keep a text from ending its comment, opening another, or forming a trigraph."""
    safe = re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)", r"\\", printable(line))
    indent = " " * (len(line) - len(line.lstrip()) + 4)
    parts = textwrap.wrap(safe, WIDTH - 3, subsequent_indent=indent, break_on_hyphens=False)
    # A backslash would join the next line to this one.
    return [f" {part}." if part.endswith("\\") else f" {part}" for part in parts] or [""]


def _definition(name: str, array: NDArray[Any]) -> str:
    if fields := array.dtype.names:
        members = "".join(f"    {C_TYPES[array.dtype[f].str[1:]]} {f};\n" for f in fields)
        kind = f"struct {{\n{members}}}"
    else:
        kind = C_TYPES[array.dtype.str[1:]]
    shape = "".join(f"[{size}]" for size in array.shape)
    if not fields:
        rows = list(map(_literal, array)) if array.ndim > 1 else [_literal(array)[1:-1]]
    else:
        rows = [", ".join(map(_literal, array))] if len(fields) == 2 else list(map(_literal, array))
    body = ",\n".join(
        textwrap.fill(
            row, WIDTH - 1, initial_indent="    ", subsequent_indent="    ", break_on_hyphens=False
        )
        for row in rows
    )
    return f"static const {kind} {name}{shape} = {{\n{body}\n}};"


def _literal(value: Any) -> str:
    """NumPy writes the shortest digits that give the very same float back."""
    if isinstance(value, np.ndarray | np.void):
        return "{" + ", ".join(map(_literal, value)) + "}"  # type: ignore[arg-type]
    return f"{value!s}f" if isinstance(value, np.float32) else str(value)
