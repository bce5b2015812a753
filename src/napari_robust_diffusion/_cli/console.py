"""What the command says on its error stream: progress, warnings, errors and the log."""

import logging
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from tqdm import tqdm

from .._api.advice import failures
from .._api.advice.warning_capture import collected_warnings
from .._tiling.progress import Progress

_BAR = "{desc} {percentage:3.0f}%|{bar}| {elapsed} gone, {remaining} left"

_REDRAW_ON_TERMINAL, _REDRAW_IN_LOG = 0.2, 20  # seconds
_RATE_SMOOTHING = 0.05
_ALMOST_DONE = 0.999999


def say(line: str) -> None:
    """Print a line without tearing a progress bar."""
    tqdm.write(line, file=sys.stderr)


def _naming(about: object, text: str) -> str:
    return text if str(about) in text else f"{about}: {text}"


def show_error(error: BaseException, about: Path | str = "") -> None:
    say(f"robust-diffusion: {_naming(about, failures.sentence(error))}")
    if failures.is_bug(error):
        say(failures.details(error))


def show_warnings(messages: Iterable[str], about: Path | str = "") -> None:
    for message in messages:
        say(f"warning: {_naming(about, message)}")


@contextmanager
def warnings_shown(about: Path | str = "") -> Iterator[None]:
    with collected_warnings() as messages:
        try:
            yield
        finally:
            show_warnings(messages, about)


class _LogLines(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno < logging.ERROR:  # `show_error` prints a bug's traceback in any case
            say(self.format(record))


@contextmanager
def log_shown(verbose: bool) -> Iterator[None]:
    handler = _LogLines(logging.DEBUG if verbose else logging.WARNING)
    handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s"))
    level = failures.logger.level
    failures.logger.addHandler(handler)
    if verbose:
        failures.logger.setLevel(logging.DEBUG)
    try:
        yield
    finally:
        failures.logger.setLevel(level)
        failures.logger.removeHandler(handler)


@contextmanager
def bar(label: str, quiet: bool) -> Iterator[Progress]:
    # In a log file, a line now and then is enough.
    interval = _REDRAW_ON_TERMINAL if sys.stderr.isatty() else _REDRAW_IN_LOG
    with tqdm(
        total=1.0,
        desc=label,
        bar_format=_BAR,
        disable=quiet,
        mininterval=interval,
        smoothing=_RATE_SMOOTHING,
    ) as meter:

        def show(share: float) -> None:
            meter.update(min(share, _ALMOST_DONE) - meter.n)

        yield show
        meter.n = 1.0
