"""Writes the tables and curves of the manual's benchmarks and ablations, from the records."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable
from pathlib import Path

DOCS = Path(__file__).parents[1] / "docs"


def rewrite(page: Path, tables: Iterable[Callable[[], str]]) -> None:
    """Put each table between the page's comment of its name and the next ``end``."""
    text = page.read_text("utf-8")
    for write in tables:
        mark = f"<!-- {write.__name__} -->\n"
        text = re.sub(
            f"{mark}.*?<!-- end -->", f"{mark}\n{write()}\n<!-- end -->", text, flags=re.S
        )
    page.write_text(text, "utf-8")


if __name__ == "__main__":
    from benchmarks import stopping, tables_design, tables_gp, tables_outside, tables_use

    tables = (*tables_outside.TABLES, stopping.stopping, *tables_gp.TABLES, *tables_design.TABLES)
    rewrite(DOCS / "benchmarks.md", tables)
    rewrite(DOCS / "method.md", tables_outside.ABLATIONS)
    rewrite(DOCS / "benchmarks-use.md", tables_use.TABLES)
    tables_gp.draw_curves(DOCS / "regret.png")
