"""Writes the tables of docs/benchmarks.md and its curves, from the recorded runs."""

from __future__ import annotations

import re
from pathlib import Path

from benchmarks import tables_design, tables_gp, tables_solvers

DOCS = Path(__file__).parents[1] / "docs"

if __name__ == "__main__":
    page = DOCS / "benchmarks.md"
    text = page.read_text("utf-8")
    for write in (*tables_gp.TABLES, *tables_design.TABLES, *tables_solvers.TABLES):
        mark = f"<!-- {write.__name__} -->\n"
        text = re.sub(
            f"{mark}.*?<!-- end -->", f"{mark}\n{write()}\n<!-- end -->", text, flags=re.S
        )
    page.write_text(text, "utf-8")
    tables_gp.draw_curves(DOCS / "regret.png")
