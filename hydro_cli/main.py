"""Finds the command, runs it, and turns errors into messages and exit statuses.

`hydro NAME` runs the function `command` of the module `hydro_cli.commands.NAME`. An InputError
means that the input was refused, and a SolverError that a computation failed. Both carry a message
for the user, so they are printed without a traceback. While a command runs, `legible_output` fits
what it prints to the terminal's width and encoding.
"""

from __future__ import annotations

import pkgutil
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from importlib import import_module
from typing import Annotated, Any

import typer

import hydro
from hydro.errors import HydroWarning, InputError, SolverError, is_ctrl_c
from hydro_cli import commands
from hydro_cli.command import Command, CommandInterrupted
from hydro_cli.machine import folder_for_matplotlib, with_wildcards_expanded
from hydro_cli.terminal import choose_encoding, legible_output

#: The exit status of a computation that failed, ...
FAILED = 1
#: ... of input that was refused, ...
REFUSED = 2
#: ... and after Ctrl-C. Shells give 128 plus the number of the signal, SIGINT.
INTERRUPTED = 130

_COMMANDS = [module.name for module in pkgutil.iter_modules(commands.__path__)]


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"hydrolimit {hydro.__version__}")
        raise typer.Exit


# The flags that come before any command. The docstring heads `hydro --help`.
def _root(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the version."
        ),
    ] = False,
) -> None:
    """From a jump rule on a lattice to macroscopic equations, and their solutions."""


def _application(chosen: str | None) -> typer.Typer:
    """The typer application with the chosen command alone, which loads sooner, or with all."""
    application = typer.Typer(
        callback=_root,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    for name in [chosen] if chosen else _COMMANDS:
        command = import_module(f"{commands.__name__}.{name}").command
        summary = command.__doc__.partition("\n")[0]  # typer would cut its own short
        application.command(name, cls=Command, short_help=summary)(command)
    return application


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"Warning: {message}", file=sys.stderr)


@contextmanager
def _plain_warnings() -> Iterator[None]:
    """Print warnings meanwhile as "Warning: ...". The program owns standard error, so it may."""
    with warnings.catch_warnings():
        warnings.simplefilter("default", HydroWarning)
        # Of no use to our users: a workbook's styles are not read, and a large start must be sent.
        warnings.filterwarnings("ignore", module="openpyxl")
        warnings.filterwarnings("ignore", "Sending large graph")
        warnings.showwarning = _show_warning
        yield


def _interrupted(kept: str = "Nothing was done.") -> int:
    """Say what was kept after Ctrl-C, and return the exit status."""
    print(f"Interrupted. {kept}", file=sys.stderr)
    return INTERRUPTED


def run(arguments: Sequence[str]) -> int:
    """Run one command line, given without the program's name, and return its exit status."""
    chosen = arguments[0] if arguments and arguments[0] in _COMMANDS else None
    # Without a command, the output may be a script of completions, which must stay as it is.
    output = legible_output() if chosen else nullcontext()
    with _plain_warnings(), output:
        try:
            application = _application(chosen)
            application(list(arguments), prog_name="hydro")
        except CommandInterrupted as kept:
            return _interrupted(str(kept))
        except SystemExit as stop:  # by which typer ends every command, a successful one too
            if stop.code == INTERRUPTED:  # while typer read the flags
                return _interrupted()
            return stop.code if isinstance(stop.code, int) else FAILED
        except MemoryError:
            print("Error: out of memory. Make the problem smaller.", file=sys.stderr)
            return FAILED
        except (InputError, SolverError, OSError) as error:
            print(f"Error: {error}", file=sys.stderr)
            for note in getattr(error, "__notes__", ()):
                print(note, file=sys.stderr)
            return REFUSED if isinstance(error, InputError) else FAILED
        except BaseException as error:
            if is_ctrl_c(error):
                return _interrupted()
            raise
    return 0


def main() -> None:
    """The `hydro` program."""
    choose_encoding(sys.stdout)
    choose_encoding(sys.stderr)
    with folder_for_matplotlib():
        sys.exit(run(with_wildcards_expanded(sys.argv[1:], sys.platform)))
