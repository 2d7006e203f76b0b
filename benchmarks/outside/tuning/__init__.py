"""The families on which a method may be designed and tuned."""

from benchmarks.outside.tuning import (
    airfoil,
    coating,
    controller,
    exchanger,
    girder,
    heat_pump,
    matching,
    pulse,
    reach,
    reformer,
    stock,
    wake,
)

_MODULES = (airfoil, wake, heat_pump, coating, matching, reach, pulse, stock)
FAMILIES = [module.FAMILY for module in (*_MODULES, girder, controller, exchanger, reformer)]
