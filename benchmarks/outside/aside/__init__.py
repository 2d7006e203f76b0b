"""Families that were fixed before any run. Use them to accept a design, never to choose one."""

from benchmarks.outside.aside import amplifier, equaliser, grid, magnet, pipeline, solar

FAMILIES = [module.FAMILY for module in (grid, amplifier, equaliser, magnet, pipeline, solar)]
