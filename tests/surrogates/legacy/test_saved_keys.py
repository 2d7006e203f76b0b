import numpy as np
import pytest

from pmto.surrogates._legacy import read_old_policy
from tests.support import ROOT


@pytest.mark.parametrize("name", ["floor-2", "tradeoffs-2"])
def test_a_policy_is_written_under_the_keys_of_the_release(name):
    with np.load(ROOT / "tests" / "samples" / f"{name}.npz") as file:
        stored = dict(file)
    written = read_old_policy(stored, None).to_arrays()
    assert len(written) > 15
    for key, array in written.items():
        np.testing.assert_array_equal(array, stored[key])
