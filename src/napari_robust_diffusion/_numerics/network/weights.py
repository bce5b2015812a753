"""The trained weights that ship with the package, each file named by its hash."""

import hashlib
import io
import re
from dataclasses import dataclass
from functools import cache
from importlib import resources
from itertools import count, takewhile
from typing import NamedTuple

import numpy as np

from ..engine.blocks import Array
from .convolution import panels

# What new recipes use. The others in the folder stay for the recipes that name them.
FOR_PICTURES = "4ebe3bed6275e0b8"
FOR_STACKS = "4ebe3bed6275e0b8"  # volumes and movies

HASH_DIGITS = 16
STEMS = ("own", "neighbours", "companions")
ROLES = ("luminance", "chrominance", "volume", "movie")


class Residual(NamedTuple):
    first: Array
    bias: Array
    second: Array


class Level(NamedTuple):
    """One resolution of the U-Net. The last has nothing below it, and no blocks after."""

    width: int
    before: tuple[Residual, ...]
    after: tuple[Residual, ...] = ()
    down: Array = np.empty(0)
    up: tuple[Array, ...] = ()  # one for each pixel of a square of 2 × 2


@dataclass(frozen=True, eq=False)
class Weights:
    stems: dict[str, Array]  # from each kind of features to the first level
    shortcuts: dict[str, Array]  # and to the second; the oldest weights have none
    bias: Array
    roles: dict[str, Array]  # further biases
    levels: tuple[Level, ...]
    head: Array
    head_bias: Array
    following: Array  # per pass, how far it follows the guide
    stopping: Array  # per pass, the factor of t² in its Lorentzian

    @property
    def alignment(self) -> int:
        """The side of a cell of the coarsest level, in pixels."""
        return 2 ** len(self.levels)

    @property
    def halo(self) -> int:
        """How many pixels away a feature can be and still count."""
        layers = [2 * (len(level.before) + len(level.after)) for level in self.levels]
        layers[0] += 1
        return sum(n * 2 ** (depth + 1) for depth, n in enumerate(layers)) + self.alignment - 1


def fingerprint(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:HASH_DIGITS]


def _content(name: str) -> bytes:
    file = resources.files(__package__) / "trained" / f"{name}.npz"
    if not (re.fullmatch(f"[0-9a-f]{{{HASH_DIGITS}}}", name) and file.is_file()):
        raise ValueError(
            f"The weights {name!r} are not part of this release. Upgrade napari-robust-diffusion."
        )
    content = file.read_bytes()
    if fingerprint(content) != name:
        raise OSError(f"{file} is damaged. Install napari-robust-diffusion again.")
    return content


@cache
def load(name: str) -> Weights:
    with np.load(io.BytesIO(_content(name)), allow_pickle=False) as file:
        return assembled({key: file[key].astype(np.float32) for key in file})


def assembled(arrays: dict[str, Array]) -> Weights:
    """From arrays with the names and shapes that PyTorch gives them."""

    def kernel(name: str) -> Array:
        return panels(arrays[f"{name}.weight"].transpose(0, 2, 3, 1))

    def blocks(prefix: str) -> tuple[Residual, ...]:
        names = takewhile(lambda n: f"{n}.first.bias" in arrays, (f"{prefix}.{i}" for i in count()))
        return tuple(
            Residual(kernel(f"{n}.first"), arrays[f"{n}.first.bias"], kernel(f"{n}.second"))
            for n in names
        )

    levels: list[Level] = []
    width = len(arrays["roles.bias"])
    while (up := arrays.get(f"up.{len(levels)}.weight")) is not None:
        depth = len(levels)
        phases = tuple(panels(up[:, :, y, x].T[:, None, None]) for y, x in np.ndindex(2, 2))
        before, after = blocks(f"before.{depth}"), blocks(f"after.{depth}")
        levels.append(Level(width, before, after, kernel(f"down.{depth}"), phases))
        width = len(up)
    levels.append(Level(width, blocks(f"before.{len(levels)}")))
    return Weights(
        stems={name: kernel(name) for name in STEMS},
        shortcuts={
            name: kernel(f"shortcuts.{name}")
            for name in STEMS
            if f"shortcuts.{name}.weight" in arrays
        },
        bias=arrays["roles.bias"],
        roles=dict(zip(ROLES, arrays["roles.weight"].T, strict=True)),
        levels=tuple(levels),
        head=arrays["head.weight"],
        head_bias=arrays["head.bias"],
        following=arrays["following"],
        stopping=np.exp(arrays["log_stopping"].astype(float)).astype(np.float32),
    )
