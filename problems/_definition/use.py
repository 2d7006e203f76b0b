"""How a design is used: under disturbances and scatter, with shared parts and limited means."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

from pmto.problems._base import native, one_of, positive_number, suggest
from pmto.problems._definition.goal import Constraints, Goal, Limit
from pmto.problems._spaces import Choice, Fixed, Points, Space, is_number

USUAL_RELIABILITY, ROBUST = 0.95, ("mean", "worst")
MOST_MEANS = 10
Scatters = Mapping[str, float | str]
TableLike = str | os.PathLike[str] | Points


class Predicting(Protocol):
    """A task model or a lookup table."""

    def predict(self, task: Any) -> Any: ...


BaselineLike = TableLike | Predicting


class Scatter(NamedTuple):
    """A standard deviation, in the parameter's unit or ``relative`` to its value."""

    role: str
    name: str
    size: float
    relative: bool

    @property
    def as_declared(self) -> float | str:
        return f"{100 * self.size:.12g}%" if self.relative else self.size


@dataclass(frozen=True)
class Use:
    """The ``disturbances`` are task parameters that the simulator gets, and a query does not."""

    disturbances: tuple[str, ...] = ()
    scatter: tuple[Scatter, ...] = ()
    reliability: float = USUAL_RELIABILITY
    robust: str = "mean"
    shared: tuple[str, ...] = ()
    mean_limits: tuple[Limit, ...] = ()

    def __bool__(self) -> bool:
        return self.is_uncertain or self.ties_tasks

    @property
    def is_uncertain(self) -> bool:
        return bool(self.disturbances or self.scatter)

    @property
    def ties_tasks(self) -> bool:
        return bool(self.shared or self.mean_limits)

    @classmethod
    def declare(
        cls,
        solution: Space,
        task: Space,
        goal: Goal,
        disturbances: tuple[str, ...],
        *,
        scatter: Scatters | None = None,
        reliability: float | None = None,
        robust: str | None = None,
        shared: str | Sequence[str] | None = None,
        mean_constraints: Constraints | None = None,
    ) -> Use:
        """Check a user's arguments. ``task`` includes the ``disturbances``."""
        reliability = native(reliability)
        if reliability is not None and not (is_number(reliability) and 0 < reliability <= 1):
            raise ValueError(
                f"reliability is a share above 0 and up to 1, such as 0.95, but got {reliability!r}"
            )
        use = cls(
            disturbances,
            _scatter(scatter, solution, task, disturbances),
            USUAL_RELIABILITY if reliability is None else float(reliability),
            "mean" if robust is None else one_of("robust", robust, ROBUST),
            _shared(shared, solution),
            _mean_limits(mean_constraints),
        )
        for name, given in (("reliability", reliability), ("robust", robust)):
            if given is not None and not use.is_uncertain:
                raise ValueError(f"{name} is taken over disturbance or scatter, and there is none")
        if use.ties_tasks and len(goal) > 1:
            raise ValueError(
                f"{'shared' if use.shared else 'mean_constraints'} needs one objective, since each "
                "trade-off would have other answers. Join the objectives in a formula"
            )
        return use

    def in_words(self) -> dict[str, str]:
        """Return a short text for each argument, which is empty where it does not apply."""
        return {
            "limits on means": "; ".join(map(str, self.mean_limits)),
            "shared": ", ".join(self.shared),
            "scatter": "; ".join(f"{each.name}: {each.as_declared}" for each in self.scatter),
            "reliability": f"{self.reliability:g}" * self.is_uncertain,
            "robust": self.robust * self.is_uncertain,
        }

    def as_options(self) -> dict[str, Any]:
        """Return the arguments that state this, but for the space of the disturbances."""
        return {
            "scatter": {f"{s.role}.{s.name}": s.as_declared for s in self.scatter} or None,
            "reliability": self.reliability if self.is_uncertain else None,
            "robust": self.robust if self.is_uncertain else None,
            "shared": list(self.shared) or None,
            "mean_constraints": {m.name: [m.low, m.high] for m in self.mean_limits} or None,
        }


def find_parameter(name: Any, solution: Space, task: Space, argument: str) -> tuple[str, str]:
    """Return the role, ``x`` or ``task``, and the name of ``name`` or of ``role.name``."""
    spaces = {"x": solution, "task": task}
    found = [(role, own) for role in spaces for own in spaces[role] if name == f"{role}.{own}"]
    found = found or [(role, name) for role, space in spaces.items() if name in space.names]
    if not found:
        hint = suggest(name, [*solution, *task])
        raise ValueError(f"{argument} names {name!r}, which is no parameter. {hint}")
    if len(found) > 1:
        raise ValueError(f"both spaces have {name!r}. In {argument}, write x.{name} or task.{name}")
    return found[0]


def _scatter(
    given: Any, solution: Space, task: Space, disturbances: tuple[str, ...]
) -> tuple[Scatter, ...]:
    if given is not None and not isinstance(given, Mapping):
        raise ValueError(
            f"scatter is a dict such as {{'timing': 0.5, 'boost': '2%'}}, but got {given!r:.200}"
        )
    found = {}
    for key, size in (given or {}).items():
        role, name = find_parameter(key, solution, task, "scatter")
        parameter = (solution if role == "x" else task)[name]
        if isinstance(parameter, Choice) and not (
            parameter.is_ordered and all(map(is_number, parameter.options))
        ):
            raise ValueError(f"{name!r} cannot scatter: it is a choice, and not of ordered numbers")
        if isinstance(parameter, Fixed) or (role == "task" and name in disturbances):
            kind = "a constant" if isinstance(parameter, Fixed) else "a disturbance"
            raise ValueError(f"{name!r} cannot scatter: it is {kind}. Give a disturbance its range")
        if relative := isinstance(size, str):
            try:
                size = float(size.strip().removesuffix("%") if "%" in size else "") / 100
            except ValueError:
                raise ValueError(
                    f"the scatter of {name!r} is a number or a share like '2%', but got {size!r}"
                ) from None
        size = float(f"{positive_number(f'the scatter of {name!r}', size, or_zero=True):.12g}")
        if size:
            found[role, name] = Scatter(role, name, size, relative)
    return tuple(sorted(found.values()))


def _shared(given: Any, solution: Space) -> tuple[str, ...]:
    names = [given] if isinstance(given, str) else () if given is None else given
    if not isinstance(names, Sequence | set):
        raise ValueError(f"shared is a list of solution parameters, but got {given!r:.200}")
    for name in (name for name in names if name not in solution.names):
        hint = suggest(name, solution.names)
        raise ValueError(f"shared names {name!r}, which is no solution parameter. {hint}")
    return tuple(name for name in solution if name in names and name not in solution.constants)


def _mean_limits(given: Any) -> tuple[Limit, ...]:
    if given is not None and not isinstance(given, Mapping):
        raise ValueError(
            f"mean_constraints is a dict such as {{'nox': (None, 0.08)}}, but got {given!r:.200}"
        )
    if given and len(given) > MOST_MEANS:
        raise ValueError(f"there can be at most {MOST_MEANS} mean_constraints, not {len(given)}")
    try:
        return tuple(Limit.declare(name, bounds) for name, bounds in (given or {}).items())
    except ValueError as error:
        raise ValueError(f"mean_constraints: {error}") from None
