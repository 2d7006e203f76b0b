"""The PMTO paper's GP: an RBF kernel, with GPyTorch's parameters and no priors, fitted by Adam."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from pmto.surrogates._base import Adam, Array, ArrayOrTensor, Rows, namespace
from pmto.surrogates._gp.fit import Fit
from pmto.surrogates._gp.observations import Observations
from pmto.surrogates._gp.optimise import by_adam
from pmto.surrogates._gp.regression import GaussianProcess
from pmto.surrogates._kernels import RBF, Hyperparameters, Prior
from pmto.surrogates._policies import PerVariable
from pmto.surrogates._predict import Surrogate

SUBSET_ROWS = 400
NOISE_FLOOR, SHORTEST, LONGEST = 1e-6, 0.02, 50.0
FIRST_NOISE = 0.05


@dataclass(frozen=True)
class Schedule:
    """Adam's steps and rate; with ``subsets``, each step sees ``SUBSET_ROWS`` random rows."""

    steps: int
    rate: float
    subsets: bool = True


FROM_SCRATCH, COLD, WARM = Schedule(500, 0.01, False), Schedule(60, 0.15), Schedule(12, 0.08)


@dataclass(frozen=True)
class RbfFit(Fit):
    @cached_property
    def basis_rows(self) -> Rows:
        """The paper's GP is exact on any number of rows."""
        return np.arange(len(self.data))


def _softplus(raw: ArrayOrTensor) -> ArrayOrTensor:
    return namespace(raw).logaddexp(raw, 0 * raw)


def _noise(raw: ArrayOrTensor) -> ArrayOrTensor:
    return _softplus(raw) + NOISE_FLOOR


def _inverse_lengthscale(raw: ArrayOrTensor) -> ArrayOrTensor:
    return 1 / (SHORTEST + (LONGEST - SHORTEST) / (1 + namespace(raw).exp(-raw)))


def rbf_process(n_ordered: int, scales: Array) -> GaussianProcess:
    """``scales`` (D,) is 1 for each feature that the GP sees, and 0 for the others."""
    flat = partial(Prior, 0, np.inf, low=-60, high=1e3)
    length = 0.25 * scales.sum() ** 0.5
    start = np.log((length - SHORTEST) / (LONGEST - length))
    kernel = flat(link=_softplus) * RBF(flat((1, len(scales)), _inverse_lengthscale, scales, start))
    noise = flat(link=_noise, start=np.log(np.expm1(FIRST_NOISE)))
    return GaussianProcess(kernel, noise, np.zeros((1, n_ordered)))


def fit_rbf(
    prior: GaussianProcess,
    inputs: Array,
    targets: Array,
    earlier: Array | None,
    schedule: Schedule,
    rng: np.random.Generator,
    device: str = "cpu",
) -> list[RbfFit]:
    """Fit each row of ``targets`` (K, n) on ``inputs`` (n, D), from ``earlier`` theta (K, p)."""
    start = np.tile(Hyperparameters(prior).start, (len(targets), 1))
    theta = earlier if earlier is not None and earlier.shape == start.shape else start
    each = zip(targets, theta, strict=True)
    fits = [RbfFit(prior, Observations.exact(inputs, values), own) for values, own in each]

    def subset() -> Rows:
        return rng.permutation(len(inputs))[: SUBSET_ROWS if schedule.subsets else None]

    return by_adam(fits, Adam(), np.full(schedule.steps, schedule.rate), subset, device)


def fit_task_model(
    tasks: Array,
    x: Array,
    earlier: Array | None,
    schedule: Schedule,
    rng: np.random.Generator,
    device: str = "cpu",
) -> tuple[PerVariable, Array]:
    """Fit the map from ``tasks`` (n, T) to solutions ``x`` (n, S). Also return its theta."""
    prior = rbf_process(0, np.ones(tasks.shape[1]))
    fits = fit_rbf(prior, tasks, x.T, earlier, schedule, rng, device)
    each = []
    for fit in fits:
        kernel, (mean, above) = vars(fit.gp.kernel), fit.warp.invert(np.arange(2.0))
        weights = fit.posterior.weights[0] * kernel["variance"][0] * (above - mean)
        each.append((kernel["term"].inverse_lengthscales[0], weights, mean))
    model = PerVariable(tasks, *map(np.array, zip(*each, strict=True)))
    return model, np.stack([fit.theta for fit in fits])


def fit_rbf_surrogate(
    inputs: Array,
    costs: Array,
    n_ordered: int,
    n_seen: int,
    earlier: Array | None,
    schedule: Schedule,
    rng: np.random.Generator,
    device: str = "cpu",
) -> tuple[Surrogate, Array]:
    """Fit ``costs`` (n,) on the first ``n_seen`` features of ``inputs``. Also return its theta."""
    prior = rbf_process(n_ordered, np.where(np.arange(inputs.shape[1]) < n_seen, 1.0, 0.0))
    [fit] = fit_rbf(prior, inputs, costs[None], earlier, schedule, rng, device)
    extremes, rests = np.array([costs.min(), costs.max()]), np.zeros(2, dtype=bool)
    return Surrogate(fit.posterior, fit.warp, 1.0, 1.0, extremes, rests, False), fit.theta[None]
