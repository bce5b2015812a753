"""What a recipe may ask of its method. Nothing else needs to know which one it holds."""

from collections.abc import Sequence
from typing import Any, Protocol, Self

from ..._numerics.engine.steps import Step
from ..._numerics.network.grain import Grain
from ..._numerics.noise.model import Noise
from ..._tiling.layout import Layout


class Method(Protocol):
    @property
    def channels(self) -> Sequence[Any]:
        """What was measured of each channel, in the method's own terms."""

    @property
    def components(self) -> int:
        """How many colours or coupled channels are filtered together."""

    @property
    def coupled(self) -> bool: ...

    @property
    def strength(self) -> float | None:
        """The strength, or None for a diffusion that was set by hand."""

    @property
    def hot_pixels(self) -> bool: ...

    @property
    def over_time(self) -> bool:
        """Whether `steps` may be given a layout whose sequence is time."""

    @property
    def noises(self) -> Sequence[Noise]:
        """The noise of every component of every channel, if the method measured it."""

    @property
    def scales(self) -> Sequence[float]:
        """The rough size of what is removed, for every component of every channel."""

    def grains(self, channel: int) -> Sequence[Grain]:
        """Return the decision on each component's fine grain, if the method makes one."""

    def with_strength(self, strength: float) -> Self: ...

    def steps(self, channel: int, layout: Layout, for_edges: bool = False) -> list[Step]:
        """Return the steps. With `for_edges`, they also leave what `edge_step` reads."""

    def edge_step(self, channel: int, layout: Layout, rule: str, threshold: float) -> Step: ...

    def as_keywords(self, layout: Layout) -> dict[str, Any]:
        """Keywords of `diffuse` that come near the method, as a start for working by hand."""

    def describe(self) -> list[str]: ...
