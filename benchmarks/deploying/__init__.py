"""Compact policies and lookup tables beside the full model, on the true simulators."""
