"""The method of `denoise`: from an image to the little that is measured of it, and on to steps."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

from ..._numerics.diffusion.flattening import STRONGEST, flattening_steps
from ..._numerics.edges.thin_edges import thin_edge_step
from ..._numerics.engine.blocks import IMAGE, NOISE, Array
from ..._numerics.engine.repeating import repeated
from ..._numerics.engine.steps import Step, unchanged
from ..._numerics.network import weights
from ..._numerics.network.channel import Channel, are_related, measured, stack_axis
from ..._numerics.network.grain import Grain
from ..._numerics.network.halves import with_halves
from ..._numerics.network.movie import NOISE_OF_VOLUMES, MovieSweep
from ..._numerics.network.sweep import LearnedSweep
from ..._numerics.network.texture import with_texture
from ..._numerics.noise import estimation, residual
from ..._numerics.noise.model import Noise
from ..._tiling import sampling
from ..._tiling.images import is_lazy
from ..._tiling.layout import Layout
from ..._tiling.progress import ProgressToken
from ..advice import notices
from .declaration import Preparation, Setting, preparing_steps
from .denoiser import Denoiser
from .trials import by_planes, prepared, sample, tried

_ALL_SETTINGS = (
    Setting(
        "strength",
        "Strength",
        "1 is the estimated optimum and 0 the input. More is smoother, up to flat regions at 10.",
        default=1.0,
        limits=(0, STRONGEST),
    ),
    Setting(
        "hot_pixels",
        "Remove hot pixels",
        "Replace single pixels that lie far beyond all their neighbours.",
        default=False,
    ),
    Setting(
        "couple_channels",
        "Channels share their edges",
        "Let a bright channel show a dim one where the edges are.",
        default=False,
    ),
    Setting(
        "over_time",
        "Use neighbouring time points",
        "Leave less noise in a time-lapse. It moves light between frames, where the scene does "
        "not change.",
        default=False,
    ),
    Setting(
        "fast",
        "Fast",
        "Use a smaller network, for huge data. It is several times as fast, and leaves slightly "
        "more noise.",
        default=False,
    ),
    Setting(
        "texture",
        "Fine texture",
        "Whether fine, even grain is your specimen or noise. Keep it for dense beads, particles "
        "and granules.",
        default="auto",
        choices={
            "auto": "Decide for me",
            "keep": "Keep: it is specimen",
            "remove": "Remove: it is noise",
        },
    ),
)
SETTINGS = {setting.name: setting for setting in _ALL_SETTINGS}

_TRIED_PART, _NARROWEST_TRIAL = 4, 64  # a quick trial takes a quarter of each patch's columns


@dataclass(frozen=True)
class Automatic(Denoiser):
    weights: str  # the hash of the network's
    channels: tuple[Channel, ...]
    strength: float = 1.0
    hot_pixels: bool = False
    coupled: bool = False
    kind: Literal["learned diffusion"] = "learned diffusion"
    stack_weights: str | None = None  # for volumes and movies, if they have their own
    time_weights: str | None = None  # for the passes through time that follow those in volumes
    over_time: bool = False
    fast: bool = False  # for the reader; the weights decide the result

    def __post_init__(self) -> None:
        super().__post_init__()
        roles = {role for each in self.channels for grain in each.grains for role in grain.roles}
        for name in (self.weights, self._for_stacks, self._after_volumes):
            if lacking := roles - weights.load(name).roles.keys():
                raise ValueError(f"The weights {name} cannot {min(lacking)} texture. Tune again.")

    @property
    def _for_stacks(self) -> str:
        return self.stack_weights or self.weights

    @property
    def _after_volumes(self) -> str:
        return self.time_weights or self._for_stacks

    def grains(self, channel: int) -> Sequence[Grain]:
        return self.channels[channel % len(self.channels)].grains

    def steps(self, channel: int, layout: Layout, for_edges: bool = False) -> list[Step]:
        ndim = len(layout.spatial_shape)
        if not (self.strength or self.hot_pixels or for_edges):
            return [unchanged(ndim, self.components)]
        writes = (IMAGE, NOISE) if for_edges or self.strength > 1 else (IMAGE,)
        frame = layout.frame_by_frame()
        flattening = flattening_steps(self.strength, frame.relative_spacing, self.components)
        if layout.sequence is None:
            return [with_halves(self._in_space(channel, layout, writes)), *flattening]
        return [*self._in_time(channel, frame, writes), *map(repeated, flattening)]

    def _in_space(self, channel: int, frame: Layout, writes: tuple[str, ...]) -> LearnedSweep:
        axis = stack_axis(frame.spatial_axes, frame.spatial_shape, frame.relative_spacing)
        is_volume = are_related(axis, frame.relative_spacing)
        return LearnedSweep(
            weights=self._for_stacks if is_volume else self.weights,
            channel=self.channels[channel],
            ndim=len(frame.spatial_shape),
            axis=axis,
            role="volume" if is_volume else None,
            repair=self.hot_pixels,
            share=min(self.strength, 1),
            writes=writes,
        )

    def _in_time(self, channel: int, frame: Layout, writes: tuple[str, ...]) -> list[Step]:
        """Volumes are filtered on their own first, and then each of their planes is a movie."""
        volumes = self._in_space(channel, frame, (NOISE_OF_VOLUMES,))
        movie = MovieSweep(
            weights=self._after_volumes if volumes.role else self._for_stacks,
            channel=self.channels[channel],
            size=tuple(n for axis, n in enumerate(frame.spatial_shape) if axis != volumes.axis),
            repair=self.hot_pixels,
            share=min(self.strength, 1),
            writes=writes,
            follows_volumes=volumes.role is not None,
        )
        if volumes.axis is None:
            return [movie.step()]
        movies = repeated(movie.step(), axis=1 + volumes.axis)
        return [repeated(volumes.step()), movies] if movie.follows_volumes else [movies]

    def edge_step(self, channel: int, layout: Layout, rule: str, threshold: float) -> Step:
        if rule == "outliers":
            return self.outlier_step(channel, layout, threshold)
        found = self.channels[channel]
        floors = [min(floor.fine) for floor in found.floors]
        if found.is_opponent:  # the edges are sought in the colours themselves
            floors = [min(floors)] * len(floors)
        unremoved = max(1 - self.strength, 0)
        return thin_edge_step(
            found.faintest_edges, floors, unremoved, threshold, layout.relative_spacing
        )

    def describe(self) -> list[str]:
        line = f"diffusion: learned edge-stopping, weights {self.weights}"
        if self.stack_weights:
            line += f" and for stacks {self.stack_weights}"
        if self.fast:
            line += ", fast"
        if self.over_time:
            line += ", over time"
        if any(channel.is_opponent for channel in self.channels):
            line += ", opponent colours"
        lines = [*super().describe(), line]
        for index, channel in enumerate(self.channels):
            which = f" of channel {index}" if len(self.channels) > 1 else ""
            if channel.grains:
                lines.append(
                    f"texture{which}: {'; '.join(dict.fromkeys(map(str, channel.grains)))}"
                )
        return lines


def _newest(channels: Sequence[Channel], fast: bool = False, **settings: Any) -> Automatic:
    for_pictures = weights.FAST_FOR_PICTURES if fast else weights.FOR_PICTURES
    for_stacks = weights.FAST_FOR_STACKS if fast else weights.FOR_STACKS
    return Automatic(
        for_pictures,
        tuple(channels),
        stack_weights=for_stacks,
        time_weights=weights.FAST_FOR_STACKS,
        fast=fast,
        **settings,
    )


def _measured(
    planes: Sequence[Array],
    layout: Layout,
    token: ProgressToken,
    texture: str = "auto",
    frame_pairs: Callable[[], Sequence[tuple[Array, Array]]] = tuple,
) -> Channel:
    unknown = Noise((0.0,), (0.0,), 0.0, 0.0, layout.spatial_axes, layout.spatial_axes[-2:])
    found = measured(planes, "S" in layout.axes, [unknown] * layout.components)

    def trial(undecided: Channel, patches: Sequence[Array]) -> list[Array]:
        steps = _newest([undecided]).steps(0, by_planes(layout))
        return tried(steps, patches, [IMAGE], token)[0]

    return with_texture(found, planes, texture, frame_pairs, trial)


def _of_channel(
    image: Any,
    layout: Layout,
    channel: int,
    token: ProgressToken,
    texture: str = "auto",
    preparations: Sequence[Preparation] = (),
) -> tuple[Channel, list[Array]]:
    """Return a channel without its noise model, and the planes that it was measured on."""
    flat = by_planes(layout)
    first = preparing_steps(preparations, channel, flat)
    planes = prepared(first, sample(image, flat, channel, token), token)

    def frame_pairs() -> list[tuple[Array, Array]]:
        pairs = (
            prepared(first, p, token) for p in sampling.frame_pairs(image, flat, channel, token)
        )
        return [(earlier, later) for earlier, later in pairs]

    return _measured(planes, layout, token, texture, frame_pairs), planes


def denoised_as_in_format_3(
    planes: Sequence[Array], layout: Layout, token: ProgressToken
) -> list[Array]:
    """Denoise patches of a 2-D layout, and remove their hot pixels.

    Recipes that make no decision on texture get this filter, and so the objects that they were
    released with.
    """
    undecided = replace(_measured(planes, layout, token, "remove"), grains=(), ranges=())
    method = replace(_newest([undecided], hot_pixels=True), weights=weights.FORMAT_3_FOR_PICTURES)
    return tried(method.steps(0, layout), planes, [IMAGE], token)[0]


def _surveyed(
    found: Channel, patches: Sequence[Array], layout: Layout, token: ProgressToken
) -> tuple[Channel, list[Array]]:
    """Return the channel with its noise model, and the denoised patches."""
    spectral = estimation.estimate(patches, layout.spatial_axes, layout.relative_spacing).noises
    method = _newest([found], hot_pixels=True)
    steps = method.steps(0, layout, for_edges=True)
    results, removed = tried(steps, patches, (IMAGE, NOISE), token)
    noises = tuple(
        residual.checked(noise, [each[c] for each in results], [each[c] for each in removed])
        for c, noise in enumerate(spectral)
    )
    return replace(found, noises=noises), results


def _is_plainly_noisy(
    found: Channel, planes: Sequence[Array], layout: Layout, token: ProgressToken
) -> bool:
    """A quick trial on single planes, which spares most volumes the slower one of a survey."""
    if any(grain.is_weak for grain in found.grains):
        return False
    parts = [each[..., : max(each.shape[-1] // _TRIED_PART, _NARROWEST_TRIAL)] for each in planes]
    steps = _newest([found], hot_pixels=True).steps(0, by_planes(layout))
    return not notices.hardly_differ(parts, tried(steps, parts, [IMAGE], token)[0], 1)


def measure(
    image: Any,
    layout: Layout,
    preparations: Sequence[Preparation],
    token: ProgressToken,
    survey: bool,
    strength: float = 1.0,
    hot_pixels: bool = False,
    over_time: bool = False,
    fast: bool = False,
    texture: str = "auto",
) -> Automatic:
    """A `survey` also measures the noise and gives advice. The diffusion itself needs neither.

    A lazy image gets its advice in any case, as there will be no result to look at.
    """
    repair, in_time, is_fast = map(bool, (hot_pixels, over_time, fast))
    channels = []
    if in_time and layout.axes.count("T") != 1:
        raise ValueError(
            f"over_time needs one time axis, and the axes are {layout.axes!r}. Say which is time, "
            "as in axes='TYX' (--axes TYX), or leave over_time off."
        )
    for channel in range(layout.channels):
        found, planes = _of_channel(image, layout, channel, token, texture, preparations)
        if survey or is_lazy(image):
            notices.on_input(layout, channel, planes, repair)
        if survey or (is_lazy(image) and not _is_plainly_noisy(found, planes, layout, token)):
            patches = planes
            if len(layout.spatial_shape) > 2:
                first = preparing_steps(preparations, channel, layout)
                patches = prepared(first, sample(image, layout, channel, token), token)
            found, results = _surveyed(found, patches, layout, token)
            notices.on_change(layout, channel, patches, results, 1, found.grains)
        channels.append(found)
        token.report((channel + 1) / layout.channels)
    return _newest(
        channels,
        is_fast,
        strength=strength,
        hot_pixels=repair,
        coupled=layout.coupled,
        over_time=in_time,
    )


def noises(image: Any, layout: Layout) -> list[Noise]:
    """Return the noise model of every component of every channel."""
    found: list[Noise] = []
    for channel in range(layout.channels):
        token = ProgressToken()
        unsurveyed, _ = _of_channel(image, layout, channel, token)
        patches = sample(image, layout, channel, token)
        found += _surveyed(unsurveyed, patches, layout, token)[0].noises
    return found
