"""A comparison's records, and the table that is made of them."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from pmto._comparison.log import LOG_FILE, read_log
from pmto._comparison.scores import Record, with_hypervolumes
from pmto._core import PathLike
from pmto.problems._base import one_of, share
from pmto.problems._spaces import Array

LEVEL = 0.1  # The default five seeds can reach no p below 0.0625.


class Comparison:
    """What ``pmto.compare`` found. ``records`` has a dict for each scoring of each run."""

    def __init__(self, header: dict[str, Any], records: list[Record]) -> None:
        self._signs, self.records = header["scores"], with_hypervolumes(records)
        # Runs finish in any order, and the first method is the one that the others are tested on.
        finished = [record["method"] for record in records]
        named = [label for label in header["methods"] if label in finished]
        self.methods: list[str] = list(dict.fromkeys(named + finished))

    @classmethod
    def open(cls, folder: PathLike) -> Comparison:
        path = Path(folder).expanduser() / LOG_FILE
        if not path.is_file():
            raise FileNotFoundError(f"there is no comparison in {folder}")
        return cls(*read_log(path))

    @property
    def scores(self) -> list[str]:
        return list(self._signs)

    def values(self, method: str, name: str, evaluations: int | None = None) -> Array:
        """Return a column's entries by seed, after so many evaluations: by default the most."""
        runs = self._runs(one_of("method", method, self.methods), evaluations)
        one_of("the column", name, {key: None for record in self.records for key in record})
        return np.array([run.get(name) for run in runs.values()], dtype=np.float64)

    def mark(
        self,
        method: str,
        against: str,
        score: str,
        *,
        level: float = LEVEL,
        evaluations: int | None = None,
    ) -> str:
        """Return ``+`` if ``method`` is better, ``−`` if it is worse, or else ``≈``.

        The test is Wilcoxon's two-sided signed-rank test over the seeds that both have. With so
        few that no outcome could reach ``level``, the mark is empty.
        """
        from scipy.stats import rankdata, wilcoxon

        sign = self._signs[one_of("score", score, self._signs)]
        ours, theirs = (
            self._runs(one_of("method", m, self.methods), evaluations) for m in (method, against)
        )
        pairs = [
            [ours[seed].get(score), theirs[seed].get(score)] for seed in ours if seed in theirs
        ]
        if 2 / 2 ** len(pairs) > share("level", level):
            return ""
        costs = np.nan_to_num(sign * np.array(pairs, dtype=np.float64), nan=1e300)
        gains = (costs[:, 1] - costs[:, 0])[costs[:, 1] != costs[:, 0]]
        if len(gains) < 2 or wilcoxon(gains).pvalue > level:
            return "≈"
        return "+" if np.sign(gains) @ rankdata(np.abs(gains)) > 0 else "−"

    def table(
        self,
        methods: Sequence[str] | None = None,
        *,
        level: float = LEVEL,
        evaluations: int | None = None,
    ) -> str:
        """Return Markdown: each score's mean ± standard deviation, marked against the first."""
        if not self.records:
            return "No run has finished.\n"
        count = evaluations or max(record["evaluations"] for record in self.records)
        shown = [one_of("method", m, self.methods) for m in methods or self.methods]
        shown = [method for method in shown if self._runs(method, count)]
        if not shown:
            raise ValueError(f"no run was scored after {count:,} evaluations")
        rows, marked = [["Score", *shown], ["---"] * (len(shown) + 1)], False
        for score, sign in self._signs.items():
            marks = [
                "",
                *(self.mark(m, shown[0], score, level=level, evaluations=count) for m in shown[1:]),
            ]
            cells = [_spread(self.values(method, score, count)) for method in shown]
            rows.append(
                [
                    f"{score} {'↓' if sign > 0 else '↑'}",
                    *map(" ".join, zip(cells, marks, strict=True)),
                ]
            )
            marked |= any(marks)
        seconds = [
            self.values(m, "search_seconds", count) + self.values(m, "model_seconds", count)
            for m in shown
        ]
        rows += [["method's CPU seconds", *map(_spread, seconds)]]
        rows += [["seeds", *(str(len(self._runs(method, count))) for method in shown)]]
        note = f"After {count:,} evaluations; the arrow points to better."
        if marked:
            note += f" Against {_text(shown[0])}: + better, − worse, ≈ not significant"
            note += f" (Wilcoxon signed-rank, p ≤ {level:g})."
        elif len(shown) > 1:
            note += " There are too few seeds for significance marks."
        return (
            "".join(f"| {' | '.join(_text(c.strip()) for c in row)} |\n" for row in rows)
            + f"\n{note}\n"
        )

    def __str__(self) -> str:
        return self.table()

    _repr_markdown_ = __str__

    def __repr__(self) -> str:
        return f"<Comparison: {', '.join(self.methods)}; {len(self.records)} records>"

    def _runs(self, method: str, evaluations: int | None) -> dict[int, Record]:
        """Of two records for one seed, that of the run with the nearer budget counts."""
        own = [record for record in self.records if record["method"] == method]
        count = evaluations or max(record["evaluations"] for record in own)
        own.sort(key=lambda record: (record["seed"], -record["budget"]))
        return {record["seed"]: record for record in own if record["evaluations"] == count}


def _text(cell: str) -> str:
    return re.sub(r"([\\|<>&*_`\[\]])", r"\\\1", " ".join(cell.split()))


def _spread(values: Array) -> str:
    if missing := int(np.isnan(values).sum()):
        return f"none in {missing} of {len(values)}"
    return f"{values.mean():.4g}" + (f" ± {values.std(ddof=1):.2g}" if len(values) > 1 else "")
