"""The ``pmto`` program: its commands, and one line for each mistake."""

from __future__ import annotations

import io
import os
import signal
import sys
import warnings
from typing import Annotated, Any, NoReturn

import typer

from pmto._cli.ask_tell import ask, tell
from pmto._cli.compare import compare
from pmto._cli.export import export
from pmto._cli.import_ import import_
from pmto._cli.init import init
from pmto._cli.list_ import list_
from pmto._cli.mend import correct, drop, retry
from pmto._cli.query import query
from pmto._cli.report import report
from pmto._cli.run import run
from pmto._cli.shared import INTERRUPTED, note
from pmto._cli.status import status
from pmto._cli.validate import validate
from pmto._core import SimulatorError
from pmto._version import __version__

MISTAKE, SIMULATOR_FAILED, CLOSED_PIPE = 2, 1, 141

app = typer.Typer(add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False)
app.command()(init)
app.command()(run)
app.command()(query)
app.command()(export)
app.command()(status)
app.command()(validate)
app.command()(report)
app.command()(compare)
app.command()(ask)
# A negative value would otherwise be taken for an option.
app.command(context_settings={"ignore_unknown_options": True})(tell)
app.command(context_settings={"ignore_unknown_options": True})(correct)
app.command()(drop)
app.command()(retry)
app.command("import")(import_)
app.command("list")(list_)


@app.callback(invoke_without_command=True)
def _program(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Show the version.")] = False,
) -> None:
    """Learn the best solution for every task in a range, from a costly simulator."""
    if version or context.invoked_subcommand is None:
        print(f"pmto {__version__}" if version else context.get_help())
        raise typer.Exit


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    note(f"warning: {message}")


def _fail(message: object, exit_status: int) -> NoReturn:
    note("error: " + " ".join(str(message).splitlines()))
    sys.exit(exit_status)


def main() -> NoReturn:
    warnings.showwarning = _show_warning
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # A batch system's stop is Ctrl-C.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding=None if sys.stdout.isatty() else "utf-8", errors="replace")
    try:
        exit_status = app(prog_name="pmto", standalone_mode=False)
        sys.stdout.flush()
    except (KeyboardInterrupt, typer.Abort):
        exit_status = INTERRUPTED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        exit_status = CLOSED_PIPE
    except SimulatorError as error:
        _fail(error, SIMULATOR_FAILED)
    except (ValueError, OSError, ModuleNotFoundError) as error:
        _fail(error, MISTAKE)
    except Exception as error:
        if not hasattr(error, "format_message"):  # Typer does not export its usage errors' class.
            raise
        _fail(error.format_message(), MISTAKE)
    sys.exit(exit_status or 0)
