"""Functions along an axis, against python-control, NumPy and differences."""

import control
import numpy as np
import pytest

from pmto.problems._formulas import Formulas


def run_of(text, safe=False, **values):
    lengths = {name: np.shape(value)[-1] for name, value in values.items() if np.ndim(value)}
    return Formulas({"f": text}).compile("f", lengths, safe=safe)(values)


def value(text, **values):
    return float(run_of(text, **values).values["f"])


def random_system(rng):
    damping, speed, gain = rng.uniform(0.15, 1.5), rng.uniform(1, 4), rng.uniform(0.5, 3)
    poles = np.polymul([1, 2 * damping * speed, speed**2], [rng.uniform(0.05, 1), 1])
    return control.tf(np.array([rng.uniform(-0.5, 1), 1]) * gain * rng.choice([-1, 1]), poles)


def test_step_figures_agree_with_python_control_to_within_one_sample():
    rng, time = np.random.default_rng(0), np.linspace(0, 40, 1001)
    for _ in range(40):
        system, band = random_system(rng), rng.choice([0.02, 0.05])
        info = control.step_info(system, time, SettlingTimeThreshold=band)
        given = {"y": control.step_response(system, time).outputs, "t": time}
        given["end"] = info["SteadyStateValue"]
        assert value("rise_time(y, t, end)", **given) == pytest.approx(info["RiseTime"], abs=0.04)
        settled = value(f"settling_time(y, t, end, {band})", **given)
        assert settled == pytest.approx(info["SettlingTime"], abs=0.04)
        assert 100 * value("overshoot(y, end)", **given) == pytest.approx(
            info["Overshoot"], abs=1e-9
        )
        assert value("argmax(abs(y), t)", **given) == info["PeakTime"]
        assert value("argmin(-abs(y), t)", **given) == info["PeakTime"]


def test_a_step_counts_from_the_first_sample_along_any_axis():
    time = np.append(0, np.geomspace(1e-3, 12, 3000))
    y = 5 - 2 * (1 - np.exp(-time))
    for axis in (time, time + 7, -time):
        assert value("rise_time(y, t, 3)", y=y, t=axis) == pytest.approx(np.log(9), 1e-5)
        assert value("settling_time(y, t, 3, 0.02)", y=y, t=axis) == pytest.approx(np.log(50), 1e-5)
        assert value("crossing(y, t, 4)", y=y, t=axis) == pytest.approx(
            np.interp(np.log(2), time, axis), 1e-5
        )
    assert value("overshoot(y, 3.5)", y=y) == pytest.approx(1 / 3, 1e-4)
    assert value("crossing(y, t, 5)", y=y, t=time + 7) == 7
    assert value("crossing(y, t, 2)", y=[0, 1, 3, 0], t=[0, 1, 1, 2]) == 1


@pytest.mark.parametrize(
    "text", ["crossing(y, t, 1)", "rise_time(y, t, 1)", "settling_time(y, t, 1, 0.02)"]
)
def test_what_never_happens_is_beyond_the_end_and_the_further_the_more_it_misses(text):
    time = np.linspace(0, 10, 50)
    found = [value(text, y=reach * (time / 10) ** 8, t=time) for reach in (1.01, 0.8, 0.4, 0.05, 0)]
    assert found[0] < 10 < found[1] and found == sorted(set(found)) and found[-1] <= 20


def test_what_is_undefined_names_its_cause():
    turned = run_of("interp(1, time, y)", time=[0, 2, 1, 3], y=[1, 2, 3, 4])
    assert "the axis time turns back" in turned.reason("f")
    assert "has no step" in run_of("overshoot(y, 1)", y=[1, 2]).reason("f")
    assert value("interp(1.5, time, y)", time=[0, 1, 1 - 1e-12, 2], y=[0, 1, 3, 5]) == 4
    with pytest.raises(ValueError, match="share of the step, such as 0.02, but is 2"):
        run_of("settling_time(y, t, 1, 2)", y=[0, 1], t=[0, 1])


def test_interp_equals_numpys_on_axes_that_repeat_or_fall():
    rng = np.random.default_rng(0)
    for _ in range(100):
        axis, y = np.sort([0, 6, *rng.integers(0, 7, 6)]), rng.normal(size=8)
        at, sign = rng.choice([rng.uniform(-1, 7), rng.integers(7)]), rng.choice([-1, 1])
        found = value("interp(at, axis, y)", at=sign * at, axis=sign * axis, y=y)
        assert found == pytest.approx(np.interp(at, axis, y))


def test_the_ends_of_a_logarithmic_axis_are_exact():
    gain = (1 + (np.geomspace(10, 1e6, 26) / 100) ** 10) ** -0.5
    assert value("log10(interp(1e6, geomspace(10, 1e6, 26), y))", y=gain) == pytest.approx(-20)
    for last in ("110", "a"):
        assert value(f"sum(geomspace(50, {last}, 4) <= 110)", a=110) == 4


@pytest.mark.parametrize(
    "text",
    [
        "interp(a, t, y)",
        "argmax(y, t)",
        "crossing(y, t, a)",
        "crossing(y, t, a + 9)",
        "overshoot(y, a)",
        "rise_time(y, t, a)",
        "settling_time(y, t, a, 0.3)",
        "settling_time(y, t, a + 1, 0.1)",
        "sum(a * y) + sum(a * y[1:])",
    ],
)
def test_gradients_equal_differences_in_a_batch(text):
    rng = np.random.default_rng(0)
    time = np.sort(rng.uniform(0, 6, 30))
    y = 1 - np.exp(-time) * np.cos(rng.uniform(2, 4, (2, 3, 1)) * time)
    values = {"y": y, "t": time, "a": rng.uniform(0.9, 1.1, 3)}
    compiled = Formulas({"f": text}).compile("f", {"y": 30, "t": 30}, safe=True)
    for name, gradient in compiled(values).gradient("f", 1, values).items():
        way = rng.normal(size=values[name].shape)
        above, below = (compiled(values | {name: values[name] + h * way}) for h in (1e-7, -1e-7))
        slope = (gradient * way).reshape(2, 3, -1).sum(axis=2)
        assert slope == pytest.approx((above.values["f"] - below.values["f"]) / 2e-7, 1e-4, 1e-6)
        assert name != "y" or slope.any()
