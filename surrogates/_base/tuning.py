"""The numbers that were chosen by benchmark. To ablate one, ``dataclasses.replace`` it.

Numbers that a stored model needs for its answers are not here: they are fixed, beside their code.
"""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class FitTuning:
    """How the GPs are fitted, and how one is selected."""

    # The candidates, by their names in ``_gp.selection.SPECS``.
    specs: tuple[str, ...] = ("aligned", "aligned_varying", "rbf")
    # The candidates where no variable can shift.
    unaligned_specs: tuple[str, ...] = ("warped", "rbf")
    # Nats a row. With equal forecasts, an aligned model gives the better answers.
    unaligned_handicap: float = 0.35
    # Nats a row. On many rows, a candidate so far behind is not worth its time.
    drop_gap: float = 0.7
    # A large table is fitted from so many rows upward, as a run would have met it.
    first_rows: int = 30
    # Extra rounds for a table that arrives whole, which has had fewer than a run of its length.
    settling_rounds: int = 4
    # The fewest rows that an Adam step sees. Its time grows with their cube.
    subset_rows: int = 300
    # Shares of a Gauss-Newton step, tried in turn. A full step overshoots the linearisation.
    step_lengths: tuple[float, ...] = (0.8, 0.35, 0.1)

    # The four ways out of a poor local optimum.
    # Search for each shift's direction, which gradient steps cannot find from afar.
    ridge_scan: bool = True
    # Fit the worse aligned candidate afresh, since early rows can mislead it for good.
    restart: bool = True
    # Start afresh a shift that no longer follows its variable.
    reset_diverged_shifts: bool = True
    # Give outliers their own noise, so that a few do not shorten every lengthscale.
    downweight_outliers: bool = True

    # Rows. With more, the fit has settled, and scans, resets and settling rounds only cost time.
    scan_below_rows: int = 1500
    # Rows. With more, a fresh fit cannot catch up in one round.
    restart_below_rows: int = 400
    # Rounds from one restart to the next, since each costs more than a round does.
    restart_period: int = 3
    # A shift has diverged if it sweeps so many times its variable's range. No optimum moves so far.
    diverged_range: float = 1.3
    # Standard deviations of leave-one-out error, beyond which noise is an unlikely cause.
    outlier_n_std: float = 3.0


@dataclass(frozen=True)
class SearchTuning:
    """How the next solution for a task is proposed."""

    # Standard deviations below the mean. Few are needed, since the other tasks explore too.
    n_std: float = 1.0
    # Random starts for each task, beside the solutions of near tasks.
    random_starts: int = 9
    # BFGS steps. A proposal is perturbed afterwards, so it need not converge.
    steps: int = 8
    # The share of tasks with random starts only, or every task would inherit one basin.
    random_only_share: float = 0.25
    # The share with one integer or choice changed, lest an early favourite go untested.
    swapped_share: float = 0.3
    # The share moved up the valley's sides when there is no noise: only the sides locate it.
    least_probed: float = 0.4
    # That share when noise hides the valley's floor.
    most_probed: float = 0.95
    # In the unit cube. It ends a probe along which the mean never rises enough.
    longest_probe: float = 0.7


@dataclass(frozen=True)
class Calibration:
    """Which rows set the width of a policy's interval."""

    # The share of rows nearest to their own task's answer, whose errors are most like its error.
    share: float = 0.12
    # Fewer rows would say little about a 5 % quantile.
    least_rows: int = 30
    # Each row considered costs a search for its task's answer.
    most_rows: int = 2000


DEFAULT_FIT = FitTuning()
