"""What goes to stdout and stderr, and how ``-q`` and ``-v`` change it."""

import logging
import os
from collections.abc import Iterable

import click

from changedet.core.notes import logger

_PREFIXES = {logging.WARNING: "warning: ", logging.ERROR: "error: "}


class _StderrHandler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        click.echo(stderr_line(record.levelno, self.format(record)), err=True)


def stderr_line(level: int, message: str) -> str:
    return f"changedet: {_PREFIXES.get(level, '')}{message}"


def start_logging() -> None:
    """Send guesses, warnings and errors to stderr, one line each."""
    logger.handlers = [_StderrHandler()]
    logger.setLevel(logging.INFO)


def say(*lines: str) -> None:
    """Print a result on stdout, unless ``-q`` was given."""
    if logger.isEnabledFor(logging.INFO):
        click.echo("\n".join(lines))


def results_line(folder: str, outputs: Iterable[str]) -> str:
    """Where the results are, given the ``outputs`` of their summary."""
    from changedet.io.publish.sidecars import is_sidecar

    names = [name for name in outputs if not is_sidecar(name)]
    return f"Results in {os.path.join(folder, '')}: {', '.join(names)}, summary.json"


def verbosity_options() -> list[click.Option]:
    """``-q`` and ``-v``, which may stand before or after the command's name."""
    return [
        _level_flag("-q", "quiet", logging.WARNING, "Print nothing but warnings and errors."),
        _level_flag("-v", "verbose", logging.DEBUG, "Also print timings and tracebacks."),
    ]


def _level_flag(short: str, name: str, level: int, text: str) -> click.Option:
    def set_level(_context: click.Context, _option: click.Parameter, given: bool) -> None:
        if given:
            logger.setLevel(level)

    return click.Option(
        [short, f"--{name}"],
        is_flag=True,
        envvar=f"CHANGEDET_{name.upper()}",
        callback=set_level,
        expose_value=False,
        help=text,
    )
