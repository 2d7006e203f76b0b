"""A policy or a table as C99: its arrays, and the few loops of the templates beside this file."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pmto._deploy.compact import NO_SOLUTION, OUTSIDE, OVERSHOOT, CompactPolicy, packing_units
from pmto._deploy.contents import FORMAT, Contents, Stored
from pmto._deploy.describing import described, printable
from pmto._deploy.guard import SHARES
from pmto._deploy.identifiers import ascii_word, enumerations
from pmto._deploy.rules import FUNCTIONS, ROUND_OFF, Rules
from pmto._deploy.single import AGREEMENT, in_precision
from pmto._deploy.table import Table
from pmto._deploy.vectors import self_test_arrays
from pmto._version import __version__

C_TYPES = {"f8": "double", "f4": "float", "i4": "long", "i2": "short", "u1": "unsigned char"}
WIDTH = 100
LARGEST_UNPACKED = 1024  # Bytes of coefficients. More are written in 16 bits, if that is exact.
TOLERANCES = {8: 1e-9, 4: AGREEMENT}  # Of the self-test, by the bytes of a number.
EXPRESSIONS = {
    "add": "{0} + {1}",
    "subtract": "{0} - {1}",
    "multiply": "{0} * {1}",
    "divide": "{0} / {1}",
    "abs": "fabs{f}({0})",
    "round": "nearest({0})",
    "less": "(real)({0} < {1})",
    "less_equal": "(real)({0} <= {1})",
    "equal": "(real)({0} <= {1} && {0} >= {1})",
    "isnan": "(real)is_nan({0})",
    "where": "{0} > 0 ? {1} : {2}",
} | {kind: kind + "{f}({all})" for kind in FUNCTIONS}
_ARRAY = re.compile(
    r"^static const [^=]*?(\w+)((?:\[\d+\])+) = (\{.*?\});", re.DOTALL | re.MULTILINE
)
_SIGNATURE = re.compile(r"Signature of the parameters: (\w+)")
_FORMAT = re.compile(r"Written by pmto \S+, in format (\d+)")
_OUR_HEADER = re.compile(rb"/\* A (lookup table|compact policy), written by pmto ")


def check_c_destination(source: Path) -> None:
    stem, header = source.stem, source.with_suffix(".h")
    is_standard = stem.lower() in ("float", "math", "stdint")  # Ours would hide that one.
    if is_standard or not stem.isprintable() or re.search(r"[\"'\\]|\?\?", stem):
        raise ValueError(
            f"C cannot include a header named {stem!r}. Choose a name such as policy.c"
        )
    if header.is_file() and not _OUR_HEADER.search(header.read_bytes()[:100]):
        raise ValueError(
            f"{source.name} comes with a header, which would replace {header}. pmto did not write "
            "that file, so choose another name, or move it away"
        )


def c_files(stem: str, contents: Contents) -> tuple[str, str]:
    """Return the source and the header."""
    from jinja2 import Environment, FileSystemLoader, StrictUndefined

    name = ascii_word(stem) or "policy"
    name = f"policy_{name}" if name[0].isdigit() else name
    deployed, real, (task, solution) = contents.deployed, contents.real, contents.spaces
    lines = [*described(task, solution), "", *contents.notes]
    arrays = {key: array for key in deployed.ARRAYS if (array := getattr(deployed, key)).size}
    arrays |= contents.guard.arrays
    if "maps" in arrays and arrays["maps"].nbytes > LARGEST_UNPACKED:
        units = packing_units(arrays["maps"])
        if not ((counts := arrays["maps"] / units) % 1).any():
            arrays |= {"maps": counts.astype(np.int16), "units": units}
    vectors = self_test_arrays(contents)
    templates = Environment(
        loader=FileSystemLoader(Path(__file__).parent),
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    templates.filters["number"] = lambda value: _literal(real(value))
    facts = {
        "version": __version__,
        "format": FORMAT,
        "stem": stem,
        "name": name,
        "NAME": name.upper(),
        "real": C_TYPES[np.dtype(real).str[1:]],
        "f": "f" * (real is np.float32),
        "needs_64_bits": bool(contents.why_not_single),
        "is_table": isinstance(deployed, Table),
        "comment": [part for line in lines for part in _comment(line)],
        "constants": [*enumerations(name, "task", task), *enumerations(name, "x", solution)],
        "flags": {"OUTSIDE": OUTSIDE, "NO_SOLUTION": NO_SOLUTION},
        "signature": contents.signature,
        "definitions": [_definition(key, in_precision(a, real)) for key, a in arrays.items()],
        "test_definitions": [_definition(key, in_precision(a, real)) for key, a in vectors.items()],
        "n_vectors": len(vectors["test_tasks"]),
        # A range that is narrow for its size has fewer digits of its own.
        "tolerance": _by_size(TOLERANCES, real) if not contents.why_not_single else AGREEMENT,
        "arrays": arrays,
        "deployed": deployed,
        "overshoot": OVERSHOOT,
        "shares": SHARES,
        "repair": (repair := contents.guard.repair),
        "statements": repair and partial(_statements, repair.rules, real),
    }
    body = "table.c.jinja" if isinstance(deployed, Table) else "policy.c.jinja"
    source, header = (templates.get_template(t).render(facts) for t in (body, "header.h.jinja"))
    return source, header


def read_c(source: str) -> Stored:
    """Return what the arrays of a source file hold now."""
    found = {name: (shape, body) for name, shape, body in _ARRAY.findall(source)}
    kind: Any = Table if "nodes" in found else CompactPolicy

    def array(name: str, given: Any) -> NDArray[Any]:
        if name not in found:
            return np.zeros(0, given)
        (shape, body), dtype = found[name], np.dtype(given)
        words = re.findall(r"[^\s{},]+", re.sub(r"/\*.*?\*/|//[^\n]*", "", body, flags=re.DOTALL))
        numbers = np.array([float(word.rstrip("fF")) for word in words])
        rows = list(map(tuple, numbers.reshape(-1, len(dtype)))) if dtype.names else numbers
        return np.array(rows, dtype).reshape(list(map(int, re.findall(r"\d+", shape))))

    def deployed() -> Any:
        arrays = {name: array(name, dtype) for name, dtype in kind.ARRAYS.items()}
        if "units" in found:
            arrays["maps"] *= array("units", np.float32)
        return kind(**arrays)

    return Stored(
        int(stated[1]) if (stated := _FORMAT.search(source)) else 1,
        _SIGNATURE.findall(source)[0],
        deployed,
        partial(array, given=np.float64),
    )


def _by_size(numbers: dict[int, float], real: Any) -> str:
    """Return an expression for the number that suits the target, whose double may have 32 bits."""
    if real is np.float32:
        return _literal(real(numbers[4]))
    return f"sizeof(real) > 4 ? {numbers[8]} : {numbers[4]}"


def _statements(rules: Rules, real: Any, results: Sequence[int]) -> Iterator[str]:
    for number, (kind, arguments, detail) in rules.behind(results).items():
        names = [f"v{each}" for each in arguments]
        if kind in EXPRESSIONS:
            f = "f" * (real is np.float32)
            value = EXPRESSIONS[kind].format(*names, f=f, all=", ".join(names))
        elif kind == "round_off":
            value = _by_size(ROUND_OFF, real)
        else:
            value = _literal(real(detail)) if kind == "constant" else f"{kind}[{detail}]"
        yield f"const real v{number} = {value};"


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
    return f"static const STORED {kind} {name}{shape} = {{\n{body}\n}};"


def _literal(value: Any) -> str:
    """NumPy writes the shortest digits that give the very same float back."""
    if isinstance(value, np.ndarray | np.void):
        return "{" + ", ".join(map(_literal, value)) + "}"  # type: ignore[arg-type]
    if not np.isfinite(value):
        return "(real)" + str(value).replace("nan", "NAN").replace("inf", "INFINITY")
    return f"{value!s}f" if isinstance(value, np.float32) else str(value)
