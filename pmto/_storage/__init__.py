"""TODO"""

from pmto._core import Plan
from pmto._storage.journal import LINGER_SECONDS, Journal
from pmto._storage.signals import interrupt_held
from pmto._storage.sqlite import Store
from pmto._storage.trial_locks import TrialLocks

__all__ = ["TrialLocks", "LINGER_SECONDS", "Journal", "Plan", "Store", "interrupt_held"]
