"""Spaces, problems and the built-in families of tasks."""

from pmto.problems._catalogue import get, names
from pmto.problems._parameters import Choice, Integer, Real
from pmto.problems._problem import Problem

__all__ = ["Choice", "Integer", "Problem", "Real", "get", "names"]
