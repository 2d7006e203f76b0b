"""TODO"""

from pmto.methods._auto.options import Auto

__all__ = ["Auto"]
