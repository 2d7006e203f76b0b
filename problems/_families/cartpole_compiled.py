"""The cartpole's rollouts, compiled by Numba on first use."""

import math

import numpy as np
from numba import njit

from pmto.problems._spaces import Array

GRAVITY, FORCE, STEP_SECONDS, MOST_STEPS = 9.8, 10.0, 0.02, 1000
FARTHEST, STEEPEST = 2.4, 12 * 2 * math.pi / 360
TANH_ERROR = 2e-4

State = tuple[float, float, float, float]


@njit(inline="always", error_model="numpy")
def _squared(value: float, two: float) -> float:
    """``pow(value, 2)``, which differs from the product only where that is close to a tie.

    The exponent is an argument, or the compiler would put the product in its place.
    """
    product, scaled = value * value, value * (2.0**27 + 1)
    high = scaled - (scaled - value)
    low = value - high
    lost = (high * high - product + 2 * high * low) + low * low  # Exact, after Dekker.
    return product if product + 1.06 * lost == product else value**two


@njit(inline="always", error_model="numpy")
def advance(state: State, force: float, mass: float, half_length: float, two: float) -> State:
    """One Euler step. Balancing is chaotic, so it rounds just as the published runs did."""
    position, speed, angle, spin = state
    sin, cos, total, moment = math.sin(angle), math.cos(angle), mass + 1.0, mass * half_length
    push = (force + moment * _squared(spin, two) * sin) / total
    turning = (GRAVITY * sin - cos * push) / (
        half_length * (4 / 3 - mass * _squared(cos, two) / total)
    )
    acceleration = push - moment * turning * cos / total
    return (
        position + STEP_SECONDS * speed,
        speed + STEP_SECONDS * acceleration,
        angle + STEP_SECONDS * spin,
        spin + STEP_SECONDS * turning,
    )


@njit(inline="always", error_model="numpy")
def _rough_tanh(value: float) -> float:
    """A Padé approximant, within ``TANH_ERROR``."""
    value = min(max(value, -4.9), 4.9)
    square = value * value
    above = 135135 + square * (17325 + square * (378 + square))
    return value * above / (135135 + square * (62370 + square * (3150 + square * 28)))


@njit(inline="always", error_model="numpy")
def _force(w: Array, state: State) -> float:
    position, speed = np.float32(state[0]), np.float32(state[1])
    angle, spin = np.float32(state[2]), np.float32(state[3])
    first = w[0] + w[1] * position + w[2] * speed + w[3] * angle + w[4] * spin
    second = w[5] + w[6] * position + w[7] * speed + w[8] * angle + w[9] * spin
    by_first, by_second = w[14] - w[11], w[15] - w[12]
    lead = w[13] - w[10] + by_first * _rough_tanh(first) + by_second * _rough_tanh(second)
    # Only the sign counts, so the slow exact tanh is needed only for a close call.
    if abs(lead) <= TANH_ERROR * (abs(by_first) + abs(by_second)) + 1e-12:
        first, second = math.tanh(first), math.tanh(second)
        lead = (w[13] + w[14] * first + w[15] * second) - (w[10] + w[11] * first + w[12] * second)
    return FORCE if lead >= 0 else -FORCE


@njit(nogil=True, error_model="numpy")
def rollout_lengths(
    weights: Array, masses: Array, half_lengths: Array, starts: Array, two: float
) -> Array:
    """Return the steps survived, shape (rows of ``weights``, rows of ``starts``)."""
    lengths = np.zeros((len(weights), len(starts)))
    for row in range(len(weights)):
        states, w, n_standing = starts.copy(), weights[row], len(starts)
        # Stepping the rollouts in turn lets the processor overlap their long chains.
        for step in range(1, MOST_STEPS + 1):
            for k in range(len(starts)):
                if lengths[row, k] == 0:
                    state = (states[k, 0], states[k, 1], states[k, 2], states[k, 3])
                    state = advance(state, _force(w, state), masses[row], half_lengths[row], two)
                    states[k, 0], states[k, 1], states[k, 2], states[k, 3] = state
                    standing = abs(state[0]) <= FARTHEST and abs(state[2]) <= STEEPEST
                    if step == MOST_STEPS or not standing:
                        lengths[row, k] = step
                        n_standing -= 1
            if n_standing == 0:
                break
    return lengths
