"""The samples under File > Open Sample."""

from ..._api.public import samples
from ..._files.extras import Extras
from ..._files.stack import Stack
from .contributions import LayerData, layers_of


def cells() -> list[LayerData]:
    return list(layers_of(Stack(samples.cells(), name="cells")))


def striped() -> list[LayerData]:
    return list(layers_of(Stack(samples.striped(), name="striped cells")))


def widefield() -> list[LayerData]:
    stack = Stack(
        samples.widefield(),
        spacing=samples.WIDEFIELD_SPACING,
        units=("µm",) * 3,
        name="widefield stack",
        extras=Extras(optics=(samples.WIDEFIELD_OPTICS,)),
    )
    return list(layers_of(stack))


def volume() -> list[LayerData]:
    stack = Stack(
        samples.volume(),
        axes="CZYX",
        spacing=(1, *samples.VOLUME_SPACING),
        units=(None, "µm", "µm", "µm"),
        name="tissue",
        channel_names=("membranes", "nuclei"),
    )
    return list(layers_of(stack))


def time_lapse() -> list[LayerData]:
    return list(layers_of(Stack(samples.time_lapse(), axes="TYX", name="time-lapse")))


def colour() -> list[LayerData]:
    return list(layers_of(Stack(samples.colour(), axes="YXS", name="colours")))


def dead_leaves() -> list[LayerData]:
    pair = {"leaves, clean": samples.dead_leaves(), "leaves, noisy": samples.dead_leaves(noise=20)}
    return [layer for name, pixels in pair.items() for layer in layers_of(Stack(pixels, name=name))]
