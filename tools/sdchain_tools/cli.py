"""The `sdchain` command: its subcommands and its exit statuses."""

import importlib
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.metadata import version
from typing import Annotated, Any, NoReturn

import typer
from pydantic import ValidationError
from rich.text import Text
from typer.core import TyperCommand, TyperGroup

from sdchain import InputError, SdchainError
from sdchain.records.schema import describe
from sdchain.system.errors import InputWarning

from .console.terminal import exit_on_closed_pipe, stderr, warn
from .internal_errors import exit_on_internal_error
from .options.groups import with_groups
from .signals import exit_if_signalled

# The headings of `--help`, and the modules of the commands under each.
_COMMANDS = {
    "Start here": ["init", "run", "doctor"],
    "Design": ["design", "import_", "fix", "explore", "budget"],
    "Simulate": ["modulate", "ber", "signoff", "paper"],
    "Hardware": ["rtl", "prove", "synth"],
    "Verify": ["ports", "cosim", "vectors", "check", "soak", "cmodel"],
}


class _HideSwitchMetavars:
    """Removes the `<bool>` that Typer prints beside a switch, as if the switch took a value."""

    def get_params(self, ctx: Any) -> list[Any]:
        parameters = super().get_params(ctx)  # type: ignore[misc]
        for parameter in parameters:
            if getattr(parameter, "is_flag", False):
                parameter.metavar = ""
        return parameters


class _Command(_HideSwitchMetavars, TyperCommand):
    def invoke(self, ctx: Any) -> Any:
        # Status 1 is reserved for a failed check. Typer would use it for a broken pipe, EOF or an
        # abort, and Python for a library that exits with a message, so these are converted.
        try:
            try:
                return super().invoke(ctx)
            finally:
                sys.stdout.flush()
        except BrokenPipeError:
            exit_on_closed_pipe()
        except (EOFError, typer.Abort) as error:
            raise RuntimeError(repr(error)) from error
        except SystemExit as error:
            if error.code == 1 or isinstance(error.code, str):
                raise RuntimeError(f"a library tried to exit ({error.code})") from error
            raise


class _Root(_HideSwitchMetavars, TyperGroup):
    pass


app = typer.Typer(cls=_Root, no_args_is_help=True, pretty_exceptions_enable=False)
for _heading, _modules in _COMMANDS.items():
    for _module in _modules:
        _function = importlib.import_module(f"{__package__}.commands.{_module}").command
        app.command(_module.rstrip("_"), cls=_Command, rich_help_panel=_heading)(
            with_groups(_function)
        )


def _print_version(requested: bool) -> None:
    if requested:
        print(f"sdchain {version('sdchain')}")
        raise typer.Exit


@app.callback()
def _root(
    _: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Design spatial sigma-delta modulators, generate their RTL and verify it bit for bit.

    Exit status: 0 done or passed, 1 a check failed, 2 bad input, 3 a missing or broken tool.
    """


def _fail(message: str, status: int) -> NoReturn:
    exit_if_signalled()
    stderr.print(Text.assemble(("error: ", "bold red"), message))
    sys.exit(status)


@contextmanager
def _printing_warnings() -> Iterator[None]:
    """Print each `InputWarning` once, as one line."""
    default_show, printed = warnings.showwarning, set()

    def show(message: Warning | str, *details: Any, **more: Any) -> None:
        if not isinstance(message, InputWarning):
            default_show(message, *details, **more)
        elif str(message) not in printed:
            printed.add(str(message))
            warn(str(message))

    with warnings.catch_warnings(action="always", category=InputWarning):
        warnings.showwarning = show
        yield


def run_command(arguments: list[str] | None = None) -> None:
    """Run one command line, and end with `SystemExit`."""
    try:
        with _printing_warnings():
            app(arguments, prog_name="sdchain")
    except InputError as error:
        _fail(str(error), 2)
    except ValidationError as error:
        _fail(describe(error), 2)
    except SdchainError as error:
        _fail(str(error), 3)
    except OSError as error:
        _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error), 2)
    except MemoryError:
        _fail("out of memory; use fewer antennas, vectors or workers", 3)
    except Exception as error:
        exit_on_internal_error(error)


def main() -> None:
    """Run sdchain as its own process. Unlike `run_command`, this changes the environment."""
    # The Numba kernels only work compiled. A user who sets this variable means it for other code.
    os.environ.pop("NUMBA_DISABLE_JIT", None)
    run_command()
