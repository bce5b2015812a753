"""The library's messages in the panel's words: with the layer's name, and the control to use."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple
from weakref import ref

from ..._api.advice.sentences import Advice, Notice, Place
from ..._api.advice.warning_capture import collected_warnings
from ..._api.operations.table import OF_DENOISE, SETTINGS

AXES = "Axes and voxel size"
METHOD = "Method"
OUTPUT = "Output"
CHECK = "Check the result"


class Control(NamedTuple):
    section: str
    label: str = ""  # none if the advice is for the section as a whole

    def __str__(self) -> str:
        return " > ".join(filter(None, self))


CONTROLS = {
    **{name: Control(METHOD, setting.label) for name, setting in OF_DENOISE.items()},
    **{name: Control(OUTPUT, setting.label) for name, setting in SETTINGS.items()},
    "axes": Control(AXES),
    "spacing": Control(AXES),
    "dtype": Control(OUTPUT, "Pixel type"),
    "scale": Control(METHOD, "Edge contrast"),
    "diffuse": Control(METHOD, "Settings"),
    "assess": Control(CHECK),
}


class Remark(str):
    """A message in the panel's words. Two with the same `topic` differ at most in their figures."""

    topic: tuple[Any, ...]
    layers: tuple[ref[Any], ...]
    advice: tuple[Advice, ...]

    def __str__(self) -> str:
        """Return itself, so that `str` of a warning still gives the remark."""
        return self


def remark(message: str, name: str = "", channels: Sequence[Any] = ()) -> Remark:
    """Word a message about the image of this name, whose `channels` are `SourceLayer`s."""
    if isinstance(message, Remark):
        return message
    notice = message if isinstance(message, Notice) else Notice(message)
    numbers = [place.channel for place in notice.parts(Place) if place.channel is not None]
    names_layer = bool(numbers) and len(channels) > 1
    if names_layer:
        channels = [channels[numbers[0]]]
        name = channels[0].state["name"]

    def word(value: Any) -> Any:
        if isinstance(value, Advice):
            return CONTROLS[value.keyword]
        return "" if isinstance(value, Place) and names_layer else value

    found = Remark(": ".join(filter(None, (name, notice.worded(word)))))
    found.topic = (name, notice.template, *numbers)
    found.layers = tuple(ref(channel.layer) for channel in channels)
    found.advice = tuple(notice.parts(Advice))
    return found


@contextmanager
def warnings_about(name: str, channels: Sequence[Any]) -> Iterator[None]:
    """Have this thread's warnings say which image they are about."""
    messages: list[str] = []
    try:
        with collected_warnings() as messages:
            yield
    finally:
        for message in messages:
            warnings.warn(remark(message, name, channels), stacklevel=1)
