"""The patches on which objects are measured."""

from collections.abc import Sequence
from typing import NamedTuple

from ..engine.blocks import Array
from ..engine.workspace import PairMap
from .appearance import Appearance


class Sample(NamedTuple):
    """Patches of the shape (components, Y, X)."""

    noisy: Sequence[Array]
    denoised: Sequence[Array]
    relative_spacing: tuple[float, ...]
    map_pair: PairMap

    def signals(self, found: Appearance) -> list[Array]:
        pairs = zip(self.denoised, self.noisy, strict=True)
        return [found.mixed(denoised, noisy) for denoised, noisy in pairs]

    def middles(self, side: int) -> "Sample":
        cuts = [max(n - side, 0) // 2 for n in self.noisy[0].shape[1:]]
        box = (slice(None), *(slice(cut, -cut or None) for cut in cuts))
        noisy, denoised = ([patch[box] for patch in each] for each in (self.noisy, self.denoised))
        return self._replace(noisy=noisy, denoised=denoised)
