"""The ``pmto`` program: its commands, and one line for each mistake."""

from __future__ import annotations

import io
import os
import signal
import sys
import warnings
from typing import Annotated, Any, NoReturn

import typer

import pmto
from pmto._cli import _answering, _by_hand, _judging, _running
from pmto._cli._shared import note

MISTAKE, SIMULATOR_FAILED, CLOSED_PIPE = 2, 1, 141

app = typer.Typer(add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False)
app.command()(_running.init)
app.command()(_running.run)
app.command()(_answering.query)
app.command()(_answering.export)
app.command()(_answering.status)
app.command()(_judging.validate)
app.command()(_judging.report)
app.command()(_judging.compare)
app.command()(_by_hand.ask)
# A negative value would otherwise be taken for an option.
app.command(context_settings={"ignore_unknown_options": True})(_by_hand.tell)
app.command("import")(_by_hand.import_)
app.command("list")(_answering.list_)


@app.callback(invoke_without_command=True)
def _program(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Show the version.")] = False,
) -> None:
    """Learn the best solution for every task in a range, from a costly simulator."""
    if version or context.invoked_subcommand is None:
        print(f"pmto {pmto.__version__}" if version else context.get_help())
        raise typer.Exit


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    note(f"warning: {message}")


def _fail(message: object, status: int) -> NoReturn:
    note("error: " + " ".join(str(message).splitlines()))
    sys.exit(status)


def main() -> NoReturn:
    warnings.showwarning = _show_warning
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # A batch system's stop is Ctrl-C.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding=None if sys.stdout.isatty() else "utf-8", errors="replace")
    try:
        status = app(prog_name="pmto", standalone_mode=False)
        sys.stdout.flush()
    except (KeyboardInterrupt, typer.Abort):
        status = _running.INTERRUPTED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        status = CLOSED_PIPE
    except pmto.SimulatorError as error:
        _fail(error, SIMULATOR_FAILED)
    except (ValueError, OSError, ModuleNotFoundError) as error:
        _fail(error, MISTAKE)
    except Exception as error:
        if not hasattr(error, "format_message"):  # Typer does not export its usage errors' class.
            raise
        _fail(error.format_message(), MISTAKE)
    sys.exit(status or 0)
