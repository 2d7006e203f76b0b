"""The HTML report.

It may import ``_figures`` and the layers below it.
"""

from pmto._report.page import write_report

__all__ = ["write_report"]
