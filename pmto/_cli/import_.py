"""``pmto import``."""

from __future__ import annotations

from typing import Annotated

from typer import Argument, Option

from pmto._cli.setup import open_or_start
from pmto._cli.shared import (
    AsJson,
    Sheet,
    StudyPath,
    emit,
    file_or_input,
    note,
)
from pmto._tables import add_table


def import_(
    study: StudyPath,
    file: Annotated[str, Argument(help="A CSV, TSV, JSON or xlsx file, or - for standard input.")],
    value: Annotated[
        str | None, Option(metavar="COLUMN", help="The name of the column that holds the results.")
    ] = None,
    sheet: Sheet = None,
    fidelity: Annotated[
        str | None, Option(help="The fidelity of the rows that do not state their own.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Add earlier results. Rows that the study already holds are skipped."""
    with open_or_start(study) as opened:
        engine = opened._engine
        added, table = add_table(engine, file_or_input(file), value, sheet, fidelity)
    if (
        (levels := engine.definition.fidelities)
        and not fidelity
        and "fidelity" not in table.columns
    ):
        note(f"With no column 'fidelity' and no --fidelity, the rows count as {levels[-1].name}.")
    if table.unused:
        note(f"Columns not used: {', '.join(map(repr, table.unused))}")
    total, failed = engine.n_evaluations, engine.history.n_failed
    emit(
        {"added": added, "skipped": len(table) - added, "evaluations": total, "failed": failed},
        f"Added {added} of {len(table)} rows. The study holds {total}, of which {failed} failed.",
        as_json,
    )
