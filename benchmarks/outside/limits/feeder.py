"""Set points for 50 solar plants on a 10 kV feeder, by Power Grid Model's power flow.

Each plant may give up some of its power, or absorb reactive power, to keep the voltages down.
The first is paid for, and the second loads the lines and adds to their losses.
"""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np

from benchmarks.outside.cube import Array, Columns
from benchmarks.outside.family import Family, listed, numbered, stacked
from pmto import Real

PLANTS, BRANCH, VOLTS, LOAD, SHARE_ABSORBED = 50, 10, 10e3, 100e3, 0.4
CURTAILED = numbered("curtailed", PLANTS, Real(0, 0.7))
ABSORBED = numbered("absorbed", PLANTS, Real(0, 1))
NODES = np.arange(1, PLANTS + 1)
# A trunk of ten nodes from the substation, node 0, and four branches of ten that leave it.
PARENTS = NODES - 1
PARENTS[BRANCH::BRANCH] = 2, 4, 7, 10
KILOMETRES = np.resize([0.6, 0.9, 0.5, 1.1, 0.7, 0.8, 0.4], PLANTS)
OHMS_PER_KM = np.where(NODES <= BRANCH, 0.12 + 0.2j, 0.55 + 0.35j)
AMPERES = np.where(NODES <= BRANCH, 400, 115)
PEAKS = np.resize([150, 320, 220, 400, 180, 260, 120, 350, 240], PLANTS)  # In kW.
LINES, PLANT_IDS, SOURCE = 100 + NODES, 200 + NODES, 300


def _table(kind: str, component: str, shape: Any, **columns: Any) -> dict[str, Any]:
    from power_grid_model import initialize_array

    table = initialize_array(kind, component, shape)
    for name, values in columns.items():
        table[name] = values
    return {component: table}


@cache
def _grid() -> Any:
    from power_grid_model import LoadGenType, PowerGridModel

    ohms = KILOMETRES * OHMS_PER_KM
    ends = {"from_node": PARENTS, "to_node": NODES, "from_status": 1, "to_status": 1}
    line = {"r1": ohms.real, "x1": ohms.imag, "c1": 0, "tan1": 0, "i_n": AMPERES}
    plant = {"node": NODES, "status": 1, "type": LoadGenType.const_power}
    return PowerGridModel(
        _table("input", "node", PLANTS + 1, id=np.arange(PLANTS + 1), u_rated=VOLTS)
        | _table("input", "line", PLANTS, id=LINES, **ends, **line)
        | _table("input", "sym_gen", PLANTS, id=PLANT_IDS, **plant)
        | _table("input", "source", 1, id=SOURCE, node=0, status=1, u_ref=1, sk=1e9)
    )


def injected(x: Columns, task: Columns) -> tuple[Array, Array]:
    """Return what each node feeds in, in W and var, after its own load."""
    load = LOAD * task["demand"][:, None]
    made = 1e3 * PEAKS * task["sun"][:, None] * (1 - stacked(x, CURTAILED))
    return made - load, -1e3 * PEAKS * SHARE_ABSORBED * stacked(x, ABSORBED) - 0.2 * load


def simulate(x: Columns, task: Columns) -> Columns:
    """Return each node's rise in voltage and each line's loading, in %, and the losses in kW."""
    active, reactive = injected(x, task)
    powers = {"id": PLANT_IDS, "p_specified": active, "q_specified": reactive}
    source = {"id": SOURCE, "u_ref": task["supply"][:, None]}
    cases = _table("update", "sym_gen", active.shape, **powers)
    cases |= _table("update", "source", (len(active), 1), **source)
    flow = _grid().calculate_power_flow(
        update_data=cases, error_tolerance=1e-12, output_component_types=["node", "line"]
    )
    return {
        "rise": 100 * (flow["node"]["u_pu"][:, 1:] - 1),
        "loading": 100 * flow["line"]["loading"],
        "losses": (flow["line"]["p_from"] + flow["line"]["p_to"]).sum(axis=1) / 1e3,
    }


def formulas(values: Columns) -> Columns:
    # The price rises with the share, so that no single plant bears it all.
    share, absorbed = stacked(values, CURTAILED), stacked(values, ABSORBED)
    paid = values["sun"][:, None] * share * (0.2 + 2 * share) + 0.05 * absorbed**2
    return {"cost": values["losses"] + paid @ PEAKS}


FAMILY = Family(
    name="feeder",
    needs="power_grid_model",
    solution=CURTAILED | ABSORBED,
    task={"sun": Real(0.75, 1), "demand": Real(0.15, 0.6), "supply": Real(1.0, 1.025, unit="pu")},
    simulate=simulate,
    formulas=formulas,
    texts={
        "share": listed(CURTAILED),
        "paid": f"sun * share * (0.2 + 2 * share) + 0.05 * {listed(ABSORBED)} ** 2",
        "cost": f"losses + dot(paid, {listed(PEAKS)})",
        "worst_rise": "max(rise)",
        "worst_loading": "max(loading)",
    },
    objectives={"cost": "minimize"},
    limits={"rise": (None, 4), "loading": (None, 100)},
)
