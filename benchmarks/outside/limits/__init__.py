"""Families with many variables and lists of limits, on which a method may be tuned."""

from benchmarks.outside.limits import beam, charging, feeder, frame, water

FAMILIES = [module.FAMILY for module in (beam, frame, charging, water, feeder)]
