"""What a step of the default method reads: the user's options, and our tuning."""

# Annotations are not postponed here, since a subclass's __init__ could not resolve them.
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

from pmto.surrogates._base import OutputTuning, ProposalTuning, RegretTuning


@dataclass(frozen=True)
class AutoTuning:
    output: OutputTuning = OutputTuning()
    proposal: ProposalTuning = ProposalTuning()
    regret: RegretTuning = RegretTuning()
    # The first design's size. It is small, because guided trials teach more.
    design_rows_per_parameter: int = 2
    least_design_rows: int = 6
    most_spare_rows: int = 8  # Beyond one for each parameter, which a linear law needs.
    # The share of each range that it covers. The corners are seldom good, and teach little.
    design_width: float = 0.7
    # The fewest trials between fits. Fewer would hardly change the model.
    least_batch: int = 4
    # With fidelities, the truth gets this share of that design. A cheaper level gets this share of
    # its cost, but at most so many times its rows.
    true_design_share: float = 0.5
    cheap_design: tuple[float, float] = (0.2, 3)
    # The least cost of a batch, in true results.
    least_batch_cost: float = 2
    # A level whose correlation with the truth is less than this only misleads.
    least_agreement: float = 0.4
    # Standard deviations. An answer is chosen where the surrogate is lowest, so it tends to
    # disappoint; some caution makes up for that.
    cost_n_std: float = 0.6
    # The margin inside a limit, for a surrogate whose errors are these shares of the output's
    # spread. A margin on a precise one costs little, and a broken limit as much as ever.
    limit_n_std: tuple[float, float] = (3.5, 3.1)
    # The margins grow by this for each e-fold in the number of limits, since their risks add up.
    more_for_many: float = 0.1
    flag_n_std: float = 2.2  # A classifier is never precise, and more would leave no room.
    limit_errors: tuple[float, float] = (0.001, 0.1)
    # Entries of limited lists that get a surrogate each. The time grows with their number.
    most_entries: int = 32
    # The tasks and preferences whose answers a policy stores, to start its searches from.
    n_anchors: int = 96
    n_preferences: int = 10
    anchor_steps: int = 25
    # For planning and for the answers: the tasks that stand for the usage, the rounds in which
    # prices and shared values are sought, and the most nodes of the scenarios. Those get more if
    # a curvature in each uncertain parameter takes more.
    usage_tasks: tuple[int, int] = (10, 32)
    settling_rounds: tuple[int, int] = (4, 10)
    most_nodes: tuple[int, int] = (6, 20)
    # Of the soft maximum that stands for a worst case, in the cost's scale.
    softness: tuple[float, float] = (0.01, 0.002)
    baseline_share: float = 0.25  # Of the first design, which runs the baseline.
    anchor_draws: int = 2  # Times as many starts as a trial gets, since queries have few.


@dataclass(frozen=True, kw_only=True)
class AutoSettings:
    """``Auto`` documents and checks the options.

    ``tuning`` is no option, and is not saved. An ablation patches it on the class.
    """

    tuning: ClassVar[AutoTuning] = AutoTuning()

    refit_share: float = 0.16
    task_choice: str = "sobol"
    model: Callable[[Any, Any], Any] | None = None
    acquisition: Callable[[Any], Any] | None = None
    device: str = "cpu"
