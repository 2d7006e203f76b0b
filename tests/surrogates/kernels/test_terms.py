import numpy as np
import pytest
import torch
from gpytorch import kernels as peers

from pmto.surrogates._base import AdditivePriors, flatten, restore, stacked, tree_map
from pmto.surrogates._kernels import (
    RBF,
    Bend,
    Centred,
    Constant,
    Context,
    Cosines,
    Hyperparameters,
    Leading,
    Linear,
    Logarithm,
    Matern,
    Monomials,
    Powers,
    Sum,
    additive_kernel,
    landscape_kernel,
    limit_kernel,
)
from pmto.surrogates._policies import kinds_in_files

RNG = np.random.default_rng(0)
A, B, WEIGHTS = RNG.random((7, 4)), RNG.random((5, 4)), RNG.normal(size=(7, 5))
SCALES, RIDGES = RNG.uniform(0.5, 3, (1, 4)), RNG.normal(size=(4, 2))
TWO = np.full((1, 1), 2.0)


def default_kernel(seed):
    space = Hyperparameters(prior := additive_kernel(3, np.ones(4), AdditivePriors()))
    moves = np.random.default_rng(seed).normal(size=len(space.mean))
    return space.bind(prior, space.mean + 0.5 * space.std * moves)


# Those of them that have a context see three ordered features.
TERMS = {
    "rbf": RBF(SCALES),
    "matern with ridges": Matern(SCALES, RIDGES),
    "linear": Linear(),
    "cosines": Cosines(SCALES),
    "sum": Constant() + TWO * RBF(SCALES) + Linear(),
    "product": Linear() * Matern(SCALES),
    "powers": Powers(Cosines(SCALES), TWO, TWO / 3),
    "bent": RBF(SCALES).on(Bend(RIDGES.T[:1] / 3)),
    "logarithms": Linear().on(Logarithm(SCALES + 0.5), Centred(SCALES)),
    "monomials": Linear().on(Leading(3), Monomials(0.8, True)),
    "context": Linear() * RBF(SCALES[:, 3:]).on(Context(3)),
    "default": default_kernel(0),
    "limit": limit_kernel(3, np.ones(4), AdditivePriors(), 0.5, 0.7),
    "landscape": landscape_kernel(3, SCALES, [TWO, TWO / 2, TWO / 3, TWO / 4]),
}


def on_torch(term):
    return tree_map(lambda leaf: torch.tensor(leaf) if isinstance(leaf, np.ndarray) else leaf, term)


def peer(kind, columns=range(4), **options):
    kernel = kind(ard_num_dims=len(columns), active_dims=list(columns), **options).double()
    kernel.lengthscale = torch.tensor(1 / SCALES[:, list(columns)])
    return kernel


def linear_peer():
    kernel = peers.LinearKernel().double()
    kernel.variance = torch.tensor(1.0, dtype=torch.float64)
    return kernel


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (RBF(SCALES), peer(peers.RBFKernel)),
        (Matern(SCALES), peer(peers.MaternKernel, nu=2.5)),
        (Linear(), linear_peer()),
        (RBF(SCALES) + Matern(SCALES), peer(peers.RBFKernel) + peer(peers.MaternKernel)),
        (
            RBF(SCALES[:, :2]).on(Leading(2)) * Matern(SCALES[:, 2:]).on(Context(2)),
            peer(peers.RBFKernel, range(2)) * peer(peers.MaternKernel, range(2, 4)),
        ),
    ],
)
def test_terms_and_their_algebra_agree_with_gpytorch(ours, theirs):
    expected = theirs(torch.tensor(A), torch.tensor(B)).to_dense().detach()
    np.testing.assert_allclose(ours(A, B), expected, atol=1e-10)


def test_the_default_kernel_is_the_formula_of_the_manual():
    kernel = default_kernel(1)
    _, rough, smooth, offset, additive = kernel.term.terms
    powers, varying = additive.left, additive.right.term

    def entry(a, b):
        gap = (a - b) + kernel.transform.bends[0] * ((a - 0.5) ** 2 - (b - 0.5) ** 2)
        oblique = [*(gap * rough.term.inverse_lengthscales[0]), *(gap @ rough.term.ridges)]
        far = 5**0.5 * np.linalg.norm(oblique)
        angles = np.outer(gap[:3] * powers.term.term.inverse_lengthscales[0], [1, 2.5, 4.5])
        each = np.mean(np.cos(angles) @ [0.7, 0.25, 0.05])

        def rbf(term, part):
            return np.exp(-0.5 * np.sum((part * term.inverse_lengthscales) ** 2))

        total = 1 + rough.variance * (1 + far + far**2 / 3) * np.exp(-far)
        total += smooth.variance * rbf(smooth.term, gap)
        total += offset.variance * rbf(offset.term.term, gap[3:])
        return (
            total + (powers.first * each + powers.second * each**2) * rbf(varying, gap[3:])
        ).item()

    np.testing.assert_allclose(kernel(A, B), [[entry(a, b) for b in B] for a in A], atol=1e-12)


@pytest.mark.parametrize("name", TERMS)
def test_a_term_is_the_same_in_torch_and_its_pullback_is_autograds(name):
    term, leaf = TERMS[name], torch.tensor(A, requires_grad=True)
    value, pullback = term.covariance(term.embed(A), term.embed(B))
    expected = on_torch(term)(leaf, torch.tensor(B))
    (expected * torch.tensor(WEIGHTS)).sum().backward()
    np.testing.assert_allclose(value, expected.detach(), atol=1e-12)
    np.testing.assert_allclose(pullback(WEIGHTS)[:, :3], leaf.grad[:, :3], atol=1e-10)


@pytest.mark.parametrize("name", TERMS)
def test_a_term_is_a_covariance_with_the_diagonal_that_it_states(name):
    term, leaf = TERMS[name], torch.tensor(A, requires_grad=True)
    among, (variances, slopes) = term(A), term.diagonal(A)
    assert np.linalg.eigvalsh(among).min() > -1e-10
    np.testing.assert_allclose(variances, among.diagonal(), atol=1e-12)
    varying = term.varying.diagonal(A)[0] if term.varying else 0
    assert np.ptp(variances - varying) < 1e-12
    on_torch(term)(leaf).diagonal().sum().backward()
    np.testing.assert_allclose(slopes[:, :3], leaf.grad[:, :3], atol=1e-9)
    assert torch.autograd.gradcheck(on_torch(term), leaf, atol=1e-6)


@pytest.mark.parametrize("name", TERMS)
def test_a_term_is_saved_and_read_back(name):
    read = restore(Sum, flatten({"terms": [TERMS[name]]}), kinds_in_files())
    np.testing.assert_array_equal(read(A, B), TERMS[name](A, B))


def test_a_stack_of_kernels_gives_what_each_gives_alone():
    each = [default_kernel(seed) for seed in range(3)]
    np.testing.assert_array_equal(stacked(each)(A, B), [kernel(A, B) for kernel in each])
