"""What the scripts share: their three sizes, their command line and their page of results."""

from __future__ import annotations

import argparse
from collections.abc import Callable, Iterable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

import pmto

Value = TypeVar("Value")
HERE = Path(__file__).parent


@dataclass(frozen=True)
class Protocol:
    """``size`` is quick, default or full. With ``only_read``, nothing is run."""

    folder: Path = HERE / "results"
    size: str = "default"
    workers: int = 1
    executor: Any = None
    only_read: bool = False
    least_seeds: int = 0

    def pick(self, quick: Value, default: Value, full: Value) -> Value:
        return {"quick": quick, "default": default, "full": full}[self.size]

    def compare(self, name: str, problem: Any, methods: Any, **options: Any) -> pmto.Comparison:
        if self.only_read:
            return pmto.Comparison.open(self.folder / name)
        where: dict[str, Any] = {"workers": self.workers, "executor": self.executor}
        options = {"checkpoints": [], "keep_studies": False, "progress": True} | where | options
        if isinstance(options["seeds"], int):
            options["seeds"] = max(options["seeds"], self.least_seeds)
        return pmto.compare(problem, methods, out=self.folder / name, **options)

    def picture(self, name: str, figure: Any) -> str:
        """Save a figure, and return the Markdown that shows it."""
        figure.savefig(self.folder / f"{name}.png", dpi=80)
        return f"![{name.replace('-', ' ')}]({name}.png)\n"


def published(name: str, **options: Any) -> Any:
    """Return the multifactorial solver of this name, with its paper's settings."""
    kinds = (getattr(pmto.methods, entry) for entry in pmto.methods.__all__)
    [kind] = (kind for kind in kinds if getattr(kind, "name", None) == name)
    return kind(preset="paper", **options)


Part = Callable[[Protocol], str]


def main(name: str, about: str | None, parts: Sequence[Part], full_hours: int) -> None:
    """Run the parts. Each returns its section of the page ``name``.md."""
    by_name = {part.__name__: part for part in parts}
    parser = argparse.ArgumentParser(description=about)
    parser.add_argument("parts", nargs="*", help=f"only some of {', '.join(by_name)}")
    sizes = parser.add_mutually_exclusive_group()
    for size, meaning in (("quick", "under a minute"), ("full", "the paper's protocol")):
        sizes.add_argument(f"--{size}", dest="size", action="store_const", const=size, help=meaning)
    parser.add_argument("--seeds", type=int, default=0, help="at least so many seeds")
    parser.add_argument("--workers", type=int, default=1, help="runs at a time")
    parser.add_argument("--dask", metavar="ADDRESS", help="a Dask scheduler to run on")
    parser.add_argument("--out", type=Path, help="the folder of results")
    given = parser.parse_args()
    if unknown := set(given.parts) - by_name.keys():
        parser.error(f"{unknown} is not among {list(by_name)}")
    if given.size == "full":
        print(f"The whole protocol takes roughly {full_hours} hours of one core.", flush=True)
    folder = given.out or HERE / (f"results-{given.size}" if given.size else "results")
    with _client(given.dask) as client:
        size = given.size or "default"
        protocol = Protocol(folder, size, given.workers, client, least_seeds=given.seeds)
        sections = [by_name[part](protocol) for part in given.parts or by_name]
    command = f"python -m paper_repro.{name}" + (f" --{given.size}" if given.size else "")
    page = "\n".join(
        [f"# {(about or name).splitlines()[0]}\n\nWritten by `{command}`.\n", *sections]
    )
    if given.parts:
        print(page)
    else:
        (folder / f"{name}.md").write_text(page, "utf-8")
        print(f"Wrote {folder / name}.md")


def _client(address: str | None) -> Any:
    if address is None:
        return nullcontext()
    from distributed import Client

    return Client(address)


def shown(cell: object) -> str:
    if not isinstance(cell, float):
        return str(cell)
    if np.isnan(cell):
        return ""
    if 100 <= abs(cell) < 1e12:
        return f"{float(f'{cell:.3g}'):,.0f}"
    return f"{cell:.3g}" if abs(cell) >= 0.1 else f"{cell:.2g}"


def table(header: Sequence[object], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "".join(f"| {' | '.join(map(shown, line))} |\n" for line in lines)


def panels(rows: int, columns: int, size: tuple[float, float] = (3.2, 2.7)) -> tuple[Any, Any]:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(size[0] * columns, size[1] * rows), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False)


def rounded(values: Any, digits: int = 4) -> Any:
    """Return plain numbers that are short enough to commit; NaN is ``None``."""
    if np.ndim(values):
        return [rounded(value, digits) for value in values]
    return float(f"{values:.{digits}g}") if np.isfinite(values) else None


def mark(ours: np.ndarray, theirs: np.ndarray, level: float = 0.1) -> str:
    """Return + if ``ours`` are lower by Wilcoxon's signed-rank test, − if higher, or else ≈.

    Both are (seeds,). Equal pairs are ties. With too few seeds to reach ``level``, it is empty.
    """
    from scipy.stats import rankdata, wilcoxon

    if 2 / 2 ** len(ours) > level:
        return ""
    gains = (theirs - ours)[theirs != ours]
    if len(gains) < 2 or wilcoxon(gains).pvalue > level:
        return "≈"
    return "+" if np.sign(gains) @ rankdata(np.abs(gains)) > 0 else "−"


def marks_note(result: pmto.Comparison, against: str) -> str:
    """Say what the marks mean, or why there are none."""
    other = next(method for method in reversed(result.methods) if method != against)
    if result.mark(other, against, result.scores[0]):
        return f"Against `{against}`: + better, − worse, ≈ not significant (Wilcoxon, 90 %)."
    return "There are no significance marks: Wilcoxon's test at 90 % needs five seeds."
