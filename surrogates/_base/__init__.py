"""What every other package of the surrogates uses. It may import only NumPy.

Notation, for all of ``surrogates`` and the GP methods. Features lie in the unit cube, and costs
are minimised.

======  ===========  ====================================================================
Symbol  Shape        Meaning
======  ===========  ====================================================================
n, k                 rows of a call; candidates for each row
q                    pending trials
…                    batch axes, such as one for K outputs
S, T                 solution features; task features
V                    ordered (real or integer) solution features, which come first
D, C                 all features, S + T; context features, D − V
M, L                 objectives; constraints
B, p                 basis rows, on which a posterior is exact; hyperparameters
W                    parameters of a study's point, in which a choice is one number
x       (n, S)       solutions
tasks   (n, T)       tasks
inputs  (n, D)       solutions, then tasks
c       (n, C)       ``context``: the solution's choices, then the task
m(c)    (n, V)       ``shifts``: how far the landscape has moved in each context
z       (n, V)       the ordered features less their shifts
h       (n,)         ``latent``: the landscape, a function of z and c
J       (n, V)       ``slopes``: ∂h/∂z
w       (n,)         ``warp``: the model is w(cost) = h(z, c) + noise
r       (n,)         ``targets``: w(cost) − Σ J ∘ m, in which the shifts are linear
K       (n, n)       the covariance of r, with the noise
α       (B,)         ``weights``: K⁻¹r
θ       (p,)         ``theta``: the hyperparameters
======  ===========  ====================================================================
"""

from pmto.surrogates._base.adam import Adam
from pmto.surrogates._base.arrays import (
    ArrayOrTensor,
    Pullback,
    in_one_step,
    namespace,
    side_by_side,
)
from pmto.surrogates._base.domain import Domain, Score, is_continuous, lowest, paired, scored
from pmto.surrogates._base.lazy import lazy_exports
from pmto.surrogates._base.linalg import BLOCK_ROWS, blockwise, cholesky, row_chunks, whitener
from pmto.surrogates._base.rowwise import ENTRIES_AT_ONCE, LOG2_E, Centres, nearest, rowwise_matmul
from pmto.surrogates._base.serialise import flatten, prefixed, restore, restore_if_there, under
from pmto.surrogates._base.trees import batches, leaves, stacked, structure, tree_map
from pmto.surrogates._base.tuning import (
    PENALTY_RATIO,
    AdditivePriors,
    AlignedTuning,
    OutputTuning,
    ProposalTuning,
    RegretTuning,
)
from pmto.surrogates._base.types import Array, Mask, Rows

__all__ = [
    "Adam",
    "AdditivePriors",
    "AlignedTuning",
    "Array",
    "ArrayOrTensor",
    "BLOCK_ROWS",
    "Centres",
    "Domain",
    "ENTRIES_AT_ONCE",
    "LOG2_E",
    "Mask",
    "OutputTuning",
    "PENALTY_RATIO",
    "ProposalTuning",
    "Pullback",
    "RegretTuning",
    "Rows",
    "Score",
    "batches",
    "blockwise",
    "cholesky",
    "flatten",
    "in_one_step",
    "is_continuous",
    "lazy_exports",
    "leaves",
    "lowest",
    "namespace",
    "nearest",
    "paired",
    "prefixed",
    "restore",
    "restore_if_there",
    "row_chunks",
    "rowwise_matmul",
    "scored",
    "side_by_side",
    "stacked",
    "structure",
    "tree_map",
    "under",
    "whitener",
]
