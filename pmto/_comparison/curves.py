"""The curves of a comparison."""

from __future__ import annotations

import numpy as np

from pmto._comparison.result import Comparison
from pmto._figures import Axes, literal, spans_decades
from pmto.problems._spaces import Array


def draw_curves(result: Comparison, score: str | None, ax: Axes) -> Axes:
    if score is None and ("usable" in result.scores or len(result.scores) == 1):
        score = result.scores[0]
    shown = []
    for method in result.methods:
        counts = sorted({r["evaluations"] for r in result.records if r["method"] == method})
        runs = [
            result.values(method, score, n) if score else _overall(result, method, n)
            for n in counts
        ]
        low, middle, high = np.transpose([np.quantile(run, [0.25, 0.5, 0.75]) for run in runs])
        [line] = ax.plot(counts, middle, "o-", markersize=4, label=literal(method))
        ax.fill_between(counts, low, high, color=line.get_color(), alpha=0.15, linewidth=0)
        shown += low[np.isfinite(low)].tolist()
    wide = spans_decades(shown) and min(shown) > 0
    ax.set(xscale="log", yscale="log" if wide else "linear", xlabel="Evaluations")
    ax.set_ylabel(literal(score or "Mean scaled score (0 is best)"))
    ax.legend(fontsize="small")
    return ax


def _overall(result: Comparison, method: str, evaluations: int) -> Array:
    def costs(records: list[dict[str, float]]) -> Array:
        rows = [[record.get(name) for name in result.scores] for record in records]
        return np.array(rows, dtype=np.float64) * list(result._signs.values())  # noqa: SLF001

    runs = result._runs(method, evaluations)  # noqa: SLF001
    every, own = costs(result.records), costs(list(runs.values()))
    low, high = np.fmin.reduce(every), np.fmax.reduce(every)
    return np.nan_to_num((own - low) / np.where(high > low, high - low, 1), nan=1).mean(axis=1)
