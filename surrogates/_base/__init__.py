"""TODO"""

from pmto.surrogates._base.rowwise import nearest
from pmto.surrogates._base.serialise import prefixed, under

__all__ = ["nearest", "prefixed", "under"]
