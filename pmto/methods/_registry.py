"""Methods by name, and as a study file records them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from pmto._core import Definition, warn
from pmto.evolution._archives import MONET, MTME, PTME
from pmto.evolution._base import Solver, added_options
from pmto.evolution._multifactorial import (
    EBSGA,
    EMEA,
    EMEBI,
    GA,
    MFEA,
    MFEAII,
    MOMFEA,
    MOMFEAII,
    MTEAAD,
    NSGAII,
    SBGA,
    SPEA2,
    EMaTOMKT,
    MaTGA,
    PopulationSolver,
    with_paper_preset,
)
from pmto.methods._auto import Auto
from pmto.methods._base import Method
from pmto.methods._evolutionary import Absent, Evolutionary
from pmto.methods._minimax import Minimax, MinimaxPMTO, MinimaxSAEA, RobustMethod
from pmto.methods._paper import GPUCB, PMTO, PMTOFixedTasks, PMTORandomTasks
from pmto.problems._base import one_of, suggest

MethodLike = str | Method | Solver

METHODS: dict[str, Any] = {
    kind.name: kind
    for family in (
        (Auto, PMTO, PMTORandomTasks, PMTOFixedTasks, GPUCB),
        (MONET, MTME, PTME),
        (MFEA, MFEAII, EMEBI, MaTGA, EMaTOMKT, MTEAAD, SBGA, EBSGA, EMEA, GA),
        (MOMFEA, MOMFEAII, NSGAII, SPEA2),
    )
    for kind in family
}


# These give one design and no task model, so `names` leaves them out.
ROBUST_METHODS: dict[str, Any] = {kind.name: kind for kind in (Minimax, MinimaxPMTO, MinimaxSAEA)}
ALL_METHODS = METHODS | ROBUST_METHODS


def robust_method(method: MethodLike) -> MethodLike:
    """In robust design, a name needs no ``minimax-`` before it."""
    if isinstance(method, RobustMethod):
        return method
    known = {"auto": "minimax", "pmto": "minimax-pmto", "saea": "minimax-saea"}
    known |= {name: name for name in ROBUST_METHODS}
    return known[one_of("the method of robust design", method, known)]


def names() -> list[str]:
    """Return the names that ``method=`` takes."""
    return list(METHODS)


def summaries() -> dict[str, str]:
    """Return a line about each method, by name."""
    return {name: kind._summary for name, kind in ALL_METHODS.items()}  # noqa: SLF001


def kind_of(name: Any) -> Any:
    if not isinstance(name, str) or name not in ALL_METHODS:
        raise ValueError(f"there is no method {name!r}. {suggest(name, ALL_METHODS)}")
    return ALL_METHODS[name]


def meant_by(method: MethodLike, definition: Definition) -> MethodLike:
    """Unlike tasks give the default surrogate nothing to align, so a solver stands in."""
    if method != "auto" or definition.has_task_parameters:
        return method
    return "mo-mfea-ii" if definition.n_objectives > 1 or definition.constrained else "eme-bi"


def learns_outputs(method: Method) -> bool:
    """Whether it is the default with its own surrogate, which sees through formulas and levels."""
    return isinstance(method, Auto) and not (method.model or method.acquisition)


def check_refinements(method: Method, definition: Definition, *, noisy: bool = False) -> None:
    """Refuse what only the default can honour, results that are ``noisy`` among it."""
    wanted: dict[str, Any] = {
        "fidelities": definition.fidelities,
        "a result's noise": definition.noise or noisy,
    }
    wanted |= {"disturbance": definition.use.disturbances} | definition.use.as_options()
    wanted |= {"usage": definition.usage, "baseline": definition.baseline}
    for what in (what for what, given in wanted.items() if given and not learns_outputs(method)):
        name = "auto with model= or acquisition=" if isinstance(method, Auto) else method.name
        raise ValueError(f"{name} cannot use {what}. Only the default method, auto, can")


def resolve(method: MethodLike) -> Method:
    if isinstance(method, type) and issubclass(method, Method | Solver):
        raise ValueError(f"method needs an object, not a class: write {method.__name__}()")
    chosen = method if isinstance(method, Method | Solver) else kind_of(method)()
    return chosen if isinstance(chosen, Method) else Evolutionary(chosen)


def describe(method: Method) -> dict[str, Any]:
    """Return the name and options. Code is never saved."""
    options, unsaved = method.saved_options()
    description = {"name": method.name, "options": options, "unsaved": unsaved}
    if isinstance(method, Evolutionary) and type(method.solver) not in METHODS.values():
        return description | {"own": True}
    return description


def revive(description: Mapping[str, Any]) -> Method:
    if description.get("own"):
        return Evolutionary(type("Absent", (Absent,), {"name": description["name"]})())
    if description["name"] not in ALL_METHODS:
        raise ValueError(f"this pmto has no method {description['name']!r}. Upgrade pmto.")
    if unsaved := description["unsaved"]:
        warn(
            f"This study ran with your own {' and '.join(unsaved)}, which a file cannot hold. "
            "The default stands in, unless you pass method= with the path."
        )
    kind = ALL_METHODS[description["name"]]
    released = {name: v for name, v in added_options(kind).items() if name not in unsaved}
    return resolve(kind(**released | description["options"]))


def resumed(method: Method, description: Mapping[str, Any]) -> Method:
    """Return what ``method`` means for the study that ``description`` comes from.

    The papers' presets were once the defaults. A study that began under one keeps it.
    """
    solver = method.solver if isinstance(method, Evolutionary) else None
    if not isinstance(solver, PopulationSolver) or description.get("own"):
        return method
    if solver.preset == "default" and description["options"].get("preset", "paper") == "paper":
        return Evolutionary(with_paper_preset(solver))
    return method
