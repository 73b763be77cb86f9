"""The ``changedet`` program: finds the command, and turns its end into an exit status."""

import gc
import importlib
import logging
import sys
from collections.abc import Sequence
from typing import Any, NoReturn

import click

from changedet.cli.process import ignore_signals, stop_on_signals, tune_process
from changedet.cli.terminal import start_logging, verbosity_options
from changedet.core.errors import ChangedetError
from changedet.core.notes import logger
from changedet.core.version import __version__

COMMANDS = (
    "search",
    "detect",
    "monitor",
    "profile",
    "compare",
    "correlate",
    "threshold",
    "roc",
    "sample",
    "assess",
    "batch",
    "inspect",
    "simulate",
    "fit",
)


class Commands(click.Group):
    """Imports a command's module when the command is asked for."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        command: click.Command = importlib.import_module(f"changedet.cli.{cmd_name}").command
        return command

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except EOFError as error:  # Click would take it for Ctrl-D at a prompt, and lose its text.
            raise ChangedetError(_unexpected(error)) from error


@click.group(
    cls=Commands,
    params=verbosity_options(),
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, message="%(version)s")
def program() -> None:
    """Find what changed between co-registered SAR images.

    Any option can also come from the environment: CHANGEDET_WINDOW=7 is --window 7.

    \b
    Example:
      changedet simulate -o scene
      changedet detect scene/I.tif scene/J.tif scene/K.tif --truth scene/truth.tif -o out
    """


def run(arguments: Sequence[str] | None = None) -> int:
    """Run one command line and return its exit status."""
    start_logging()
    try:
        return int(program.main(arguments, "changedet", standalone_mode=False) or 0)
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        return error.exit_code
    except click.ClickException as error:
        return _fail(" ".join(error.format_message().split()), error.exit_code)
    except ChangedetError as error:
        return _fail(str(error), error.exit_status)
    except MemoryError:
        return _fail("out of memory; set a smaller budget with --memory, or fewer --jobs", 1)
    except OSError as error:
        return _fail(str(error), 1)
    except Exception as error:
        return _fail(_unexpected(error), 1)


def _unexpected(error: Exception) -> str:
    return f"unexpected {type(error).__name__}: {error}; -v shows where"


def _fail(message: str, status: int) -> int:
    logger.error("%s", message, exc_info=logger.isEnabledFor(logging.DEBUG))
    return status


def main() -> NoReturn:
    """The console script."""
    stop_on_signals()
    tune_process()
    status = run()
    ignore_signals()
    gc.freeze()  # Collecting the libraries' objects one by one would delay the exit by 0.4 s.
    sys.exit(status)
