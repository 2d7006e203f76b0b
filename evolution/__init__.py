"""Evolutionary operators on whole arrays in the unit cube, and task evolution."""

__all__: list[str] = []
