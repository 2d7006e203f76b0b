"""Each family with lists of limits, against a calculation that does not share its set-up."""

import numpy as np
import pytest
from scipy import integrate, optimize, sparse

from benchmarks.outside.cube import decode
from benchmarks.outside.limits import beam, charging, feeder, frame, water
from benchmarks.outside.limits_aside import cooling, dispatch, wing
from benchmarks.outside.reference import Reference


def simulated(family, low=0.3, high=0.7, **fixed):
    """Return the inputs and outputs of one random point. ``fixed`` sets those of a prefix."""
    if not family.installed:
        pytest.skip(f"{family.needs} is not installed")
    rng = np.random.default_rng(0)
    x, task = (
        {
            name: np.array([next((v for k, v in fixed.items() if name.startswith(k)), drawn[0])])
            for name, drawn in decode(space, rng.uniform(low, high, (1, len(space)))).items()
        }
        for space in (family.solution, family.whole_task)
    )
    return {name: column[0] for name, column in (x | task | family.outputs(x, task)).items()}


def pick(values, names):
    return np.array([values[name] for name in names])


def test_the_beam_sags_as_its_curvature_integrates():
    found = simulated(beam.FAMILY)
    along = np.linspace(0, found["length"], 100_000, endpoint=False)
    width, height = (pick(found, names).repeat(10_000) for names in (beam.WIDTHS, beam.HEIGHTS))
    curvature = found["load"] * (found["length"] - along) / (200e9 * width * height**3 / 12)
    sag = integrate.trapezoid(integrate.cumulative_trapezoid(curvature, along, initial=0), along)
    stress = (200e9 * curvature * height / 2).reshape(10, -1).max(axis=1)
    assert found["sag"] == pytest.approx(sag / (found["length"] / 150), rel=1e-3)
    assert found["stress"] == pytest.approx(stress / found["strength"])


def test_the_best_beams_that_only_their_sag_limits_are_those_of_lagrange():
    known = Reference.load("beam")
    only_sag = known.binding[:, 0] == 0
    load, length, _ = decode(beam.FAMILY.task, known.tasks[only_sag]).values()
    # At the least width, each height goes with the fourth root of its section's part in the sag.
    roots = np.diff(np.linspace(0, 1, 11) ** 3) ** 0.25
    scale = np.cbrt(150 * 4 * load * length**2 * roots.sum() / (200e9 * 0.04))
    inside = (scale * roots.max() < 0.5) & (scale * roots.min() > 0.08)
    assert inside.sum() >= 5
    mass = 7850 * length * 0.04 * scale * roots.mean()
    assert known.best[only_sag][inside] == pytest.approx(mass[inside], rel=1e-4)


def test_a_frame_with_rigid_floors_sways_as_a_shear_building():
    columns = {"column_depth": 400, "column_flange": 10}
    found = simulated(frame.FAMILY, **columns, beam_depth=3e4, span=300, floor_load=0)
    second_moment = 2 * 200 * 10 * 200**2 + 10 * 400**3 / 12
    shear = 1e3 * found["wind"] * np.arange(4, 0, -1) / 2
    sway = shear * 3500**3 / (12 * 210e3 * second_moment)
    stress = shear * 3500 / 2 * 205 / second_moment
    assert found["drift"] == pytest.approx(sway, rel=0.01)
    assert found["column_stress"] == pytest.approx(stress.repeat(4), rel=0.01)


def test_a_beam_between_rigid_columns_bends_as_a_clamped_one():
    found = simulated(frame.FAMILY, column_depth=2e4, beam_depth=400, beam_flange=10)
    second_moment = 2 * 200 * 10 * 200**2 + 10 * 400**3 / 12
    moments = found["floor_load"] * (1e3 * found["span"]) ** 2 / np.array([-12, 24, -12])
    assert found["bending"] == pytest.approx(np.tile(moments, 4) * 205 / second_moment, rel=0.01)


def test_the_reduced_cell_follows_the_full_porous_electrode_model():
    found = simulated(charging.FAMILY)
    import pybamm

    values = pybamm.ParameterValues("Chen2020")
    values["Total heat transfer coefficient [W.m-2.K-1]"] = found["cooling"]
    for name in ("Ambient", "Initial"):
        values[f"{name} temperature [K]"] = found["ambient"] + 273.15
    steps = [
        pybamm.step.c_rate(-rate, duration=360 * found["charge"] / rate)
        for rate in pick(found, charging.RATES)
    ]
    model = pybamm.lithium_ion.DFN({"thermal": "lumped", "heat of mixing": "false"})
    full = pybamm.Simulation(model, parameter_values=values, experiment=pybamm.Experiment(steps))
    solution = full.solve(initial_soc=0.1, calc_esoh=False)
    anode, temperature, voltage = (
        np.array([step[reading].entries[-1] for step in solution.cycles])
        for reading in charging.READINGS.values()
    )
    assert found["minutes"] == pytest.approx(solution.t[-1] / 60)
    assert found["anode"] == pytest.approx(1e3 * anode, abs=15)
    assert found["temperature"] == pytest.approx(temperature, abs=1)
    assert found["voltage"] == pytest.approx(voltage, abs=0.02)


@pytest.mark.parametrize("in_fire", [False, True])
def test_the_mains_obey_hazen_and_williams(in_fire):
    found = simulated(water.FAMILY)
    diameters, nodes = pick(found, water.DIAMETERS) / 1e3, np.eye(water.SOURCE)
    falls = np.array([nodes[a - 1] - nodes[b - 1] for a, b in water.TRUNKS + water.BRANCHES])
    resistances = 10.667 * 400 / (found["smoothness"] ** 1.852 * diameters**4.871)
    demands = found["demand"] * water.SHARES / water.SHARES.sum()
    demands = (demands / 2 + found["fire_flow"] * nodes[-2, :-1] if in_fire else demands) / 1e3

    def imbalances(unknown):
        flows, heads = np.split(unknown, [len(falls)])
        losses = resistances * flows * abs(flows) ** 0.852
        return [*(falls @ [*heads, found["head"]] - losses), *((flows @ falls)[:-1] + demands)]

    solved = optimize.fsolve(imbalances, np.full(len(falls) + len(demands), 0.02))
    flows, heads = np.split(solved, [len(falls)])
    pressures = found["fire_pressure" if in_fire else "pressure"]
    assert pressures == pytest.approx(heads - water.ELEVATIONS, abs=0.05)
    if not in_fire:
        assert found["speed"] == pytest.approx(abs(flows) / (np.pi * diameters**2 / 4), abs=1e-3)


def test_the_feeder_agrees_with_a_backward_and_forward_sweep():
    found = simulated(feeder.FAMILY)
    made = feeder.PEAKS * found["sun"] * (1 - pick(found, feeder.CURTAILED))
    absorbed = 0.4 * feeder.PEAKS * pick(found, feeder.ABSORBED)
    powers = 1e3 * (made - 1j * absorbed - 100 * found["demand"] * (1 + 0.2j))
    # Row i marks the nodes whose current passes through the line that ends at node i.
    beyond = np.linalg.inv(np.eye(50) - (feeder.NODES[:, None] == feeder.PARENTS))
    ohms, source_ohms = feeder.KILOMETRES * feeder.OHMS_PER_KM, 0.1 * (0.1 + 1j) / abs(0.1 + 1j)
    volts = np.full(50, 1e4 + 0j)
    for _ in range(50):
        currents = beyond @ (powers / volts).conj()
        volts = 1e4 * found["supply"] + source_ohms * currents[0] + beyond.T @ (ohms * currents)
    assert found["rise"] == pytest.approx(abs(volts) / 100 - 100)
    assert found["loading"] == pytest.approx(100 * abs(currents) / 3**0.5 / feeder.AMPERES)
    assert found["losses"] == pytest.approx(ohms.real @ abs(currents) ** 2 / 1e3)


def test_a_rectangular_wing_agrees_with_the_lifting_line():
    found = simulated(wing.FAMILY, twist=5, chord=1, thickness=0.12)
    pressure, angles = found["density"] * found["speed"] ** 2 / 2, np.linspace(0, np.pi / 2, 41)[1:]
    orders = np.arange(1, 80, 2)
    waves = np.sin(np.outer(angles, orders))
    influence = waves * (2 * 14 / np.pi + orders / np.sin(angles)[:, None])
    terms = np.linalg.solve(influence, np.full(40, np.radians(5)))
    section_lift, to_root = 4 * 14 * waves @ terms, 7 * np.cos(angles)
    root_moment = -pressure * integrate.trapezoid(section_lift * to_root, to_root)
    friction = 0.074 * (found["density"] * found["speed"] / 1.7e-5) ** -0.2
    induced = 14 * np.pi * orders @ terms**2
    assert found["lift"] == pytest.approx(pressure * 14**2 * np.pi * terms[0], rel=0.03)
    assert found["section_lift"][-1] == pytest.approx(section_lift[-1], rel=0.03)
    assert found["stress"][-1] == pytest.approx(root_moment / (0.12 * 1.5e-3) / 1e6, rel=0.03)
    # The thickness adds about a quarter to the friction of a flat plate's two sides.
    assert found["drag"] == pytest.approx(pressure * 14 * (induced + 2.5 * friction), rel=0.1)


def test_the_plate_agrees_with_finite_volumes():
    found, cells = simulated(cooling.FAMILY, low=0.1, high=0.9), 60
    size = 0.2 / cells
    along, across = size * (np.indices((cells, cells)).reshape(2, -1) + 0.5)
    patch = (4 * (along // 0.05) + across // 0.05).astype(int)
    step, same = sparse.csr_array(np.diff(np.eye(cells), axis=0)), sparse.eye_array(cells)
    faces = sparse.vstack([sparse.kron(step, same), sparse.kron(same, step)])
    conductance = 2 / (abs(faces) @ (1 / (0.2 * pick(found, cooling.THICKNESSES)[patch])))
    shedding = size**2 * (15 + 400 * np.tanh(pick(found, cooling.FINS)[patch] / 30))
    parts = np.vstack([cooling.CHIPS, cooling.CAPACITORS])
    prints = np.exp(-((along - parts[:, :1]) ** 2 + (across - parts[:, 1:]) ** 2) / 0.01**2)
    prints /= prints.sum(axis=1, keepdims=True)
    shares = cooling.SHARES * (1 + found["imbalance"] * (10 * cooling.CHIPS[:, 1] - 1))
    air = found["inlet"] + 0.05 * found["power"] * along / 0.2
    heat = found["power"] * shares / shares.sum() @ prints[:12] + shedding * air
    balance = faces.T @ sparse.diags_array(conductance) @ faces + sparse.diags_array(shedding)
    rises = prints @ sparse.linalg.spsolve(balance.tocsc(), heat) - found["inlet"]
    assert np.append(found["chip"], found["capacitor"]) - found["inlet"] == pytest.approx(
        rises, rel=0.02
    )


def test_the_dispatch_agrees_with_newtons_power_flow_of_the_whole_case():
    found = simulated(dispatch.FAMILY)
    from pypower.api import case30, ppoption, runpf

    case = case30()
    case["bus"][:, 2:4] *= found["demand"]
    case["bus"][14, 2] -= found["wind"]
    case["bus"][np.array(dispatch.CAPACITORS) - 1, 3] -= pick(found, dispatch.COMPENSATIONS)
    buses = case["gen"][:, 0].astype(int)
    case["gen"][:, 5] = [found[f"voltage_{bus}"] for bus in buses]
    case["gen"][1:, 1] = [found[f"power_{bus}"] for bus in buses[1:]]
    flow, _ = runpf(case, ppoption(VERBOSE=0, OUT_ALL=0))
    lines = flow["branch"]
    assert found["slack"] == pytest.approx(flow["gen"][0, 1])
    assert found["reactive"] == pytest.approx(flow["gen"][:, 2], abs=1e-4)
    assert found["voltage"] == pytest.approx(np.delete(flow["bus"][:, 7], buses - 1))
    loading = 100 * np.hypot(lines[:, 13], lines[:, 14]) / lines[:, 5]
    assert found["loading"] == pytest.approx(loading, abs=1e-4)
