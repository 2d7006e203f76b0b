"""The study file: its tables, the journal that keeps memory equal to it, and locks on trials.

It may import ``_core``, ``problems`` and ``surrogates._base``. It knows nothing of methods.
"""

from pmto._storage.journal import BATCH_SECONDS, Change, Journal
from pmto._storage.signals import interrupt_held
from pmto._storage.sqlite import Store
from pmto._storage.trial_locks import TrialLocks

__all__ = ["BATCH_SECONDS", "Change", "Journal", "Store", "TrialLocks", "interrupt_held"]
