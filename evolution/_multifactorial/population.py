"""What the multifactorial solvers share: a population for each task, in one unified space.

Every individual has as many genes as the largest task has variables, and a task reads the
first ones. ``state.genes`` is (tasks, members, genes), and each population is kept best first.
"""

# Annotations are not postponed here, since a subclass's __init__ could not resolve them.
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from pmto.evolution._base import Brood, BudgetTooSmall, Search, Solver, option
from pmto.evolution._operators import (
    SBX,
    Crossover,
    Elitist,
    Ints,
    Mutation,
    PolynomialMutation,
    RankAndCrowding,
    Sampling,
    UniformSampling,
    a_crossover,
    a_mutation,
    a_sampling,
    rank_within,
)
from pmto.problems._base import switch, whole_number
from pmto.problems._spaces import Array

LEAST_GENERATIONS = 10  # With fewer, a run is little more than random search.
# Members for each unit of the root of a task's budget, so that a larger budget buys both members
# and generations. A front, or a search for the feasible set, needs more than a single cost does.
SIZE_PER_ROOT, FRONT_SIZE_PER_ROOT = 0.6, 1.0
OVERRUN = 1.1  # A budget in cost is only an estimate in evaluations, so it may be passed a little.
GROWTH = 4  # An extended run plans for so many times what it has spent, which doubles its size.
MOST_GENES = 2**25  # 256 MB, of which a generation holds several copies.
MOST_TRANSFERRING_TASKS = 5000  # A table of rates then takes 200 MB.
SNAPSHOTS = 200  # Enough for a plot.
USUALLY_RECORDED_TASKS, MOST_RECORDED_TASKS = 50, 300  # The snapshots then take 4 and 144 MB.
RECORD = ("past_rates", "past_spent", "n_past", "stride")

# The papers' operators suit their runs of 100,000 evaluations a task. The defaults were chosen on
# pymoo's standard problems at a tenth of that: see docs/solver-benchmarks.md.
ONE_OBJECTIVE: dict[str, dict[str, Any]] = {
    "default": {"crossover": SBX.swap(5), "mutation": PolynomialMutation(10, 0.5)},
    "paper": {"crossover": SBX.half(2), "mutation": PolynomialMutation(5, 1.0)},
}
SEVERAL_OBJECTIVES: dict[str, dict[str, Any]] = {
    # Unless children exchange genes, good values that arose in different members never meet.
    "default": {"crossover": SBX.half(15), "mutation": PolynomialMutation(10, 1.0)},
    "paper": {"crossover": SBX.plain(10), "mutation": PolynomialMutation(10, 1.0)},
}


def each_task(children: Array, sources: Ints | None = None, **notes: Any) -> Brood:
    """Return the brood of ``children`` (tasks, members, genes).

    ``sources`` (tasks, members) has the task that each child's material came from, by default
    its own.
    """
    tasks = np.repeat(np.arange(len(children)), children.shape[1])
    genes = children.reshape(len(tasks), -1)
    return Brood(genes, tasks, sources=tasks if sources is None else sources.ravel(), **notes)


def own_tasks(search: Search) -> Ints:
    """Return each member's task, shape (tasks, members)."""
    return np.repeat(np.arange(search.n_tasks)[:, None], search.state.genes.shape[1], axis=1)


def members(genes: Array, chosen: Ints) -> Array:
    """Return ``genes[k, chosen[k]]``, from ``genes`` (tasks, members, ...) and (tasks, n)."""
    flat = chosen + genes.shape[1] * np.arange(len(genes))[:, None]
    return genes.reshape(-1, *genes.shape[2:]).take(flat, axis=0)


def gains(old: Array, new: Array) -> Array:
    """Return how far each cost fell; 0 if it rose, or if either failed. All have one shape."""
    return np.subtract(old, new, out=np.zeros(old.shape), where=(new < old) & (old < np.inf))


def best_first(search: Search, costs: Array) -> Ints:
    """Return (tasks, members): the order of ``costs`` (tasks, members[, objectives + 1])."""
    if costs.ndim == 2:
        return Elitist()(costs)
    return Elitist()(costs[..., 0]) if search.has_one_cost else RankAndCrowding()(costs)


def pooled(search: Search, brood: Brood, costs: Array) -> tuple[Array, Array, Ints]:
    """Join each task's parents and then its children, whose ``costs`` are (n[, objectives + 1]).

    Return the genes (tasks, most, genes), their costs padded with NaN, and each child's column.
    """
    state = search.state
    columns = state.costs.shape[1] + rank_within(brood.tasks)
    shape = (search.n_tasks, columns.max() + 1)
    genes, joined = np.empty((*shape, search.n_genes)), np.full((*shape, *costs.shape[1:]), np.nan)
    genes[:, : state.costs.shape[1]], joined[:, : state.costs.shape[1]] = state.genes, state.costs
    genes[brood.tasks, columns], joined[brood.tasks, columns] = brood.genes, costs
    return genes, joined, columns


@dataclass(frozen=True, kw_only=True)
class PopulationSolver(Solver):
    """``preset="paper"`` has the published settings, and fills in the options that are ``None``.

    ``population`` is for each task. By default it follows the root of a task's budget, up to 100.
    The papers' is 100, or 50 with several objectives or limits. Either leaves ten generations.
    ``record_rates`` keeps the transfer rates over time; by default, for up to 50 tasks.
    """

    _usual_size: ClassVar[int] = 100
    _least_size: ClassVar[int] = 4
    _transfers: ClassVar[bool] = True

    _added_options: ClassVar[Mapping[str, Any]] = {"preset": "paper"}

    population: int | None = option(None, whole_number)
    sampling: Sampling = option(UniformSampling(), a_sampling)
    record_rates: bool | None = option(None, switch)
    preset: str = option("default", ("default", "paper"))  # Saved states know the options' order.

    def __post_init__(self) -> None:
        super().__post_init__()
        self._fill_in(**self._preset())

    def _preset(self) -> Mapping[str, Any]:
        """Return the values that the preset gives to options."""
        return {}

    @abstractmethod
    def breed(self, search: Search) -> Brood:
        """Return the next generation's children, with their ``sources``."""

    def select(self, search: Search, brood: Brood, costs: Array) -> np.ndarray:
        """Take in the brood's ``costs`` (n, ...), and mark (n,) the children that succeeded."""
        return self.survive(search, brood, costs)

    def rates(self, search: Search) -> Array:
        """Return (tasks, tasks): how readily each task (row) takes from each other one."""
        return search.state.rates

    def founded(self, search: Search) -> None:
        """Take note of the first populations."""

    def survive(
        self, search: Search, brood: Brood, costs: Array, size: int | None = None
    ) -> np.ndarray:
        """Keep each task's best, given the brood's ``costs`` (n, ...). Mark (n,) who stays."""
        genes, joined, columns = pooled(search, brood, costs)
        chosen = self._survivors(search, joined, size or search.state.costs.shape[1])
        search.state.genes, search.state.costs = members(genes, chosen), members(joined, chosen)
        stays = np.zeros(joined.shape[:2], dtype=bool)
        stays[np.arange(search.n_tasks)[:, None], chosen] = True
        return stays[brood.tasks, columns]

    def _survivors(self, search: Search, costs: Array, size: int) -> Ints:
        """Return (tasks, size): the best of ``costs`` (tasks, members, ...), best first."""
        return best_first(search, costs)[:, :size]

    def _size(self, search: Search) -> int:
        ours = self.preset == "default"
        usual = self._usual_size // (1 if search.has_one_cost or ours else 2)
        fitting = search.budget // (LEAST_GENERATIONS * search.n_tasks) if search.budget else usual
        if search.budget and ours:
            factor = SIZE_PER_ROOT if search.has_one_cost else FRONT_SIZE_PER_ROOT
            fitting = min(fitting, int(factor * (search.budget / search.n_tasks) ** 0.5))
        return self.population or max(min(usual, fitting), self._least_size)

    def _size_now(self, search: Search) -> int:
        return self._size(search)

    def _restart(self, search: Search) -> None:
        old = search.state
        super()._restart(search)
        if self._transfers and hasattr(old, "made"):  # Who helped whom is history, and stays.
            recorded = len(old.past_rates) == len(search.state.past_rates)
            for name in ("made", "successes", *RECORD * recorded):
                setattr(search.state, name, getattr(old, name))

    def _keep_up(self, search: Search) -> None:
        """An extended run plans for a larger budget, and its populations grow to suit that."""
        if search.budget and search.spent >= OVERRUN * search.budget:
            search.budget = GROWTH * search.spent
            size = min(self._size_now(search), MOST_GENES // (search.n_tasks * search.n_genes))
            if (count := size - search.state.genes.shape[1]) > 0:
                self._grow(search, count)

    def _grow(self, search: Search, count: int) -> None:
        """Add random members, which breed unevaluated until children take their places."""
        state = search.state
        genes = search.rng.random((search.n_tasks, count, search.n_genes))
        costs = np.full((search.n_tasks, count, *state.costs.shape[2:]), np.inf)
        state.genes, state.costs = np.hstack([state.genes, genes]), np.hstack([state.costs, costs])

    def start(self, search: Search) -> None:
        state, count = search.state, search.n_tasks
        shape = (count, self._size(search))
        columns = [int(search.objectives.max()) + 1] if self._multi_objective else []
        state.genes = search.rng.random((*shape, search.n_genes))
        state.costs, state.generation = np.full((*shape, *columns), np.inf), 0
        if self._transfers:
            state.made, state.successes = np.zeros((2, count, count), dtype=np.int32)
            wanted = count <= USUALLY_RECORDED_TASKS if self.record_rates is None else False
            room = SNAPSHOTS if wanted or self.record_rates else 0
            state.past_rates = np.zeros((room, count, count), dtype=np.float64)
            state.past_spent, state.n_past, state.stride = np.zeros(room, dtype=np.int64), 0, 1

    def propose(self, search: Search, count: int) -> Brood:
        if search.state.generation:
            return self.breed(search)
        size, rng = search.state.genes.shape[1], search.rng
        return each_task(np.array([self.sampling(size, search.n_genes, rng) for _ in search.sizes]))

    def absorb(self, search: Search, brood: Brood, costs: Array) -> None:
        state = search.state
        if not state.generation:
            self.survive(search, brood, costs)
            self.founded(search)
        else:
            succeeded = self.select(search, brood, costs)
            if self._transfers:
                moved = (brood.sources != brood.tasks) & brood.told
                routes = brood.tasks[moved] * search.n_tasks + brood.sources[moved]
                np.add.at(state.made.reshape(-1), routes, np.int32(1))
                np.add.at(state.successes.reshape(-1), routes[succeeded[moved]], np.int32(1))
                self._record(search)
        state.generation += 1

    def admit(self, search: Search, brood: Brood, costs: Array) -> None:
        # In slices, since the pool is padded to the task with the most rows.
        turns = rank_within(brood.tasks) // (4 * search.state.costs.shape[1])
        for turn in range(turns.max() + 1):
            rows = turns == turn
            self.survive(search, Brood(brood.genes[rows], brood.tasks[rows]), costs[rows])

    def _record(self, search: Search) -> None:
        state = search.state
        if len(state.past_rates) and state.generation % state.stride == 0:
            state.past_rates[state.n_past] = self.rates(search)
            state.past_spent[state.n_past], state.n_past = search.spent, state.n_past + 1
            if state.n_past == SNAPSHOTS:  # Keep every other one, and record half as often.
                state.n_past, state.stride = SNAPSHOTS // 2, 2 * state.stride
                for past in (state.past_rates, state.past_spent):
                    past[: state.n_past] = past[1::2]

    def _check(self, search: Search) -> None:
        count, size = search.n_tasks, self._size(search)
        if size < self._least_size:
            raise ValueError(f"{self.name} needs a population of at least {self._least_size}")
        if search.budget and count * size >= search.budget:
            raise BudgetTooSmall(
                f"{self.name}'s first population takes {count * size:,} evaluations, {size} for "
                f"each of {count:,} task(s), which leaves nothing of the {search.budget:,} that "
                "the budget allows. Raise the budget, or give fewer tasks"
                + (" or a smaller population" if size > self._least_size else "")
            )
        for number, most, what in (
            (count * size * search.n_genes, MOST_GENES, "genes (tasks × population × variables)"),
            (count * self._transfers, MOST_TRANSFERRING_TASKS, "tasks"),
            (count * bool(self.record_rates), MOST_RECORDED_TASKS, "tasks with record_rates"),
        ):
            if number > most:
                raise ValueError(f"{self.name} handles at most {most:,} {what}, not {number:,}")
        if self.record_rates and not self._transfers:
            raise ValueError(f"{self.name} transfers nothing, so it has no rates to record")


def with_paper_preset(solver: PopulationSolver) -> PopulationSolver:
    """Return the solver that the same arguments give under ``preset="paper"``."""
    filled = solver._preset()  # noqa: SLF001
    unset: Any = {name: None for name in filled if getattr(solver, name) == filled[name]}
    return replace(solver, preset="paper", **unset)


@dataclass(frozen=True, kw_only=True)
class Genetic(PopulationSolver):
    """A solver whose children come from crossover and then mutation."""

    crossover: Any = option(None, a_crossover)
    mutation: Any = option(None, a_mutation)

    def _preset(self) -> Mapping[str, Any]:
        return ONE_OBJECTIVE[self.preset]

    def pairs(self, search: Search) -> Ints:
        """Shuffle each population and pair it off: shape (2, tasks, pairs)."""
        count, size = search.state.genes.shape[:2]
        order = search.rng.random((count, size)).argsort(axis=1)
        if size % 2:
            order = np.column_stack([order, order[:, 0]])
        return np.array([order[:, ::2], order[:, 1::2]])

    def offspring(self, search: Search, pairs: Ints, *, then: Crossover | None = None) -> Array:
        """Return (tasks, members, genes): first children, then siblings, of ``pairs``."""
        genes, rng = search.state.genes, search.rng
        first, second = (members(genes, side).reshape(-1, search.n_genes) for side in pairs)
        siblings = varied(first, second, self.crossover, self.mutation, then, rng)
        halves = [children.reshape(len(genes), -1, search.n_genes) for children in siblings]
        return np.concatenate(halves, axis=1)[:, : genes.shape[1]]


def varied(
    first: Array,
    second: Array,
    crossover: Crossover,
    mutation: Mutation | None,
    then: Crossover | None,
    rng: np.random.Generator,
) -> tuple[Array, Array]:
    """Cross parents (pairs, genes), mutate the children, and ``then`` cross the siblings."""
    one, other = crossover(first, second, rng)
    if mutation:
        both = mutation(np.concatenate([one, other]), rng)
        one, other = both[: len(one)], both[len(one) :]
    return then(one, other, rng) if then else (one, other)


@dataclass(frozen=True, kw_only=True)
class GA(Genetic):
    """A genetic algorithm for each task, with nothing shared: the baseline."""

    name = "ga"
    _summary = "A genetic algorithm for each task, with no transfer"
    _transfers = False

    def breed(self, search: Search) -> Brood:
        return each_task(self.offspring(search, self.pairs(search)))
