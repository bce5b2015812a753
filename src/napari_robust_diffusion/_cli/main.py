"""The entry point. It loads the numerics only once the command line has been understood."""

import os
import signal
import sys
import threading
from collections.abc import Sequence

from .._files.shell_words import decoded
from . import parser

_INTERRUPTED = 128 + signal.SIGINT  # the exit status, as shells have it


def main(arguments: Sequence[str] | None = None) -> int:
    for stream in filter(None, (sys.stdout, sys.stderr)):  # Windows' own encodings lack σ
        is_utf8 = not stream.isatty() and "PYTHONIOENCODING" not in os.environ
        encoding = "utf-8" if is_utf8 else None
        getattr(stream, "reconfigure", dict)(encoding=encoding, errors="backslashreplace")
    words = [decoded(word) for word in (sys.argv[1:] if arguments is None else arguments)]
    options = parser.build(words).parse_args(words)
    from . import commands

    if arguments is None and threading.current_thread() is threading.main_thread():
        # A batch system stops jobs with SIGTERM; clean up as for Ctrl-C.
        signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        return commands.run(options)
    except KeyboardInterrupt:
        print("robust-diffusion: interrupted; unfinished outputs were removed.", file=sys.stderr)
        return _INTERRUPTED
