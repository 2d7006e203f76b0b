"""Families with lists of limits that were fixed before any run. They only accept a design."""

from benchmarks.outside.limits_aside import cooling, dispatch, wing

FAMILIES = [module.FAMILY for module in (wing, cooling, dispatch)]
