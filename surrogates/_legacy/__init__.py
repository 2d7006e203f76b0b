"""Stored models of formats 1 to 3, and stored states of ``AlignedGP``. Only readers import it.

What today's parts can answer alike is converted on loading. The rest is the code that those files
were written for, cut down to queries. It is sealed: a change here changes users' answers.
It may import ``_policies`` and what lies below.
"""

from pmto.surrogates._legacy.aligned_state import aligned_gp_of
from pmto.surrogates._legacy.read import read_old_policy

__all__ = ["aligned_gp_of", "read_old_policy"]
