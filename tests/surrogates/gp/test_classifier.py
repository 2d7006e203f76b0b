import numpy as np

from pmto.surrogates._gp.classifier import fit_classifier


def test_the_classifier_finds_a_round_hole_and_no_pattern_in_chance():
    rng = np.random.default_rng(0)
    inputs, unseen = rng.random((2, 200, 2))
    boundary = fit_classifier(inputs, np.linalg.norm(inputs - 0.5, axis=1) > 0.3).region(0)
    assert (
        np.mean(
            (boundary.signed_distance(unseen)[0] > 0)
            == (np.linalg.norm(unseen - 0.5, axis=1) > 0.3)
        )
        > 0.94
    )
    assert fit_classifier(inputs, rng.random(200) > 0.2) is None
