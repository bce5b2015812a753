"""Collecting the warnings that one thread raises, to show them beside its result.

`warnings.catch_warnings` cannot serve: it swaps state that all threads share. Here one hook is
installed while any thread collects, and it looks up the thread that warned.
"""

import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any


class _ThreadState(threading.local):
    messages: list[str] | None = None
    is_passing_on = False


class _Hook:
    def __init__(self) -> None:
        self.thread = _ThreadState()
        self._lock = threading.Lock()
        self._users = 0
        self._replaced: Any = warnings.showwarning
        self._filter: Any = None

    def _show(self, message: Any, category: type[Warning], *where: Any, **more: Any) -> None:
        """Stands in for `warnings.showwarning`."""
        thread = self.thread
        if thread.messages is not None and issubclass(category, UserWarning):
            if str(message) not in thread.messages:
                thread.messages.append(str(message))
        elif thread.is_passing_on:  # the hook that we replaced has since replaced ours
            print(f"{category.__name__}: {message}", file=sys.stderr)
        else:
            thread.is_passing_on = True
            try:
                self._replaced(message, category, *where, **more)
            finally:
                thread.is_passing_on = False

    def acquire(self) -> None:
        with self._lock:
            self._users += 1
            if warnings.showwarning != self._show:
                self._replaced = warnings.showwarning
                warnings.showwarning = self._show
            # By default Python shows a warning once. The pattern tells our filter from a user's.
            warnings.filterwarnings("always", "(?#robust-diffusion)", UserWarning)
            self._filter = warnings.filters[0]

    def release(self) -> None:
        with self._lock:
            self._users -= 1
            if self._users:
                return
            with suppress(ValueError):  # someone has reset the filters meanwhile
                warnings.filters.remove(self._filter)  # type: ignore[attr-defined]
            if warnings.showwarning == self._show:
                warnings.showwarning = self._replaced


_HOOK = _Hook()


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """A list that receives the text of each `UserWarning` of this thread, once."""
    outer = _HOOK.thread.messages
    messages: list[str] = []
    _HOOK.acquire()
    _HOOK.thread.messages = messages
    try:
        yield messages
    finally:
        _HOOK.thread.messages = outer
        _HOOK.release()
