"""A diffusion that the user spells out: from the keywords of `diffuse` to its measured form."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar, Literal

import numpy as np

from ..._numerics import checks
from ..._numerics.diffusion import contrast
from ..._numerics.diffusion.schemes import SCHEMES, diffusivities
from ..._numerics.diffusion.settings import Contrast, Diffusion
from ..._numerics.diffusion.time_step import Diffuser
from ..._numerics.edges.outliers import outlier_step
from ..._numerics.engine.blocks import Array
from ..._numerics.engine.steps import Step
from ..._numerics.learning import transfer
from ..._numerics.learning.learned import Learned
from ..._numerics.network.grain import Grain
from ..._numerics.noise.estimation import noise_level
from ..._numerics.noise.robust_statistics import RULES
from ..._tiling import sampling
from ..._tiling.layout import Layout
from ..._tiling.progress import ProgressToken
from ..._tiling.threads import pair_map
from ..advice.notices import warn, where
from ..advice.sentences import Advice
from ..public.learned_model import Model, learned_in

KEYWORDS = ("scale", "colour_scale", *(field.name for field in fields(Diffusion)))


@dataclass(frozen=True)
class Manual:
    settings: Diffusion
    channels: tuple[Contrast, ...]
    kind: Literal["diffusion"] = "diffusion"

    over_time: ClassVar[bool] = False

    def __post_init__(self) -> None:
        if len({len(channel.scales) for channel in self.channels}) != 1:
            raise ValueError("channels must list one or more channels with equally many scales.")
        settings = self.settings
        for channel in self.channels:
            if (settings.data_weight or settings.local_scale) and not channel.noise_scales:
                raise ValueError("noise_scales are missing; data_weight and local_scale need them.")
            if settings.local_scale and not channel.estimated_scales:
                raise ValueError("estimated_scales are missing; local_scale needs them.")

    @property
    def coupled(self) -> bool:
        return self.settings.coupling != "separate"

    @property
    def components(self) -> int:
        return len(self.channels[0].scales)

    @property
    def strength(self) -> None:
        return None

    @property
    def hot_pixels(self) -> bool:
        return False

    @property
    def noises(self) -> tuple[()]:
        return ()

    @property
    def scales(self) -> list[float]:
        return [scale for channel in self.channels for scale in channel.scales]

    def grains(self, channel: int) -> Sequence[Grain]:
        return ()

    def with_strength(self, strength: float) -> "Manual":
        raise ValueError("This recipe's diffusion was set by hand; it has no strength.")

    def as_keywords(self, layout: Layout) -> dict[str, Any]:
        return {f.name: getattr(self.settings, f.name) for f in fields(self.settings)} | {
            "scale": self.scales
        }

    def steps(self, channel: int, layout: Layout, for_edges: bool = False) -> list[Step]:
        geometry = self.settings.geometry(layout.relative_spacing)
        return Diffuser(self.settings, self.channels[channel], geometry).steps()

    def edge_step(self, channel: int, layout: Layout, rule: str, threshold: float) -> Step:
        found = self.channels[channel]
        scales = tuple(threshold * scale for scale in found.scales)
        return outlier_step(self.settings.geometry(layout.relative_spacing), scales, found.basis)

    def describe(self) -> list[str]:
        settings = self.settings
        plain = Diffusion(self.settings.scheme)
        function = "learned" if settings.model else settings.edge_stop
        lines = [
            f"{settings.scheme} diffusion, {function} edge-stopping, "
            f"{settings.iterations} iterations at rate {settings.rate:g}"
        ]
        said = ("scheme", "edge_stop", "iterations", "rate")
        for name in (field.name for field in fields(settings) if field.name not in said):
            if getattr(settings, name) != getattr(plain, name):
                lines.append(f"{name.replace('_', ' ')}: {getattr(settings, name)}")
        for index, channel in enumerate(self.channels):
            which = f" of channel {index}" if len(self.channels) > 1 else ""
            lines.append(f"scale{which}: {', '.join(f'{scale:.4g}' for scale in channel.scales)}")
        return lines


def _given_scales(
    scale: Any, colour_scale: Any, settings: Diffusion, layout: Layout
) -> tuple[list[list[float | None]], str]:
    """The scale of each component of each channel, None where `rule` is to estimate it."""
    shape = (layout.channels, layout.components)
    rule = "mad"
    values = np.full(shape, None)
    if isinstance(scale, str):
        if scale not in RULES:
            raise ValueError(
                f"scale must be a positive number, 'mad' or 'percentile', not {scale!r}."
            )
        rule = scale
    elif isinstance(scale, Sequence | np.ndarray) and np.ndim(scale):
        listed = [checks.positive("scale", value) for value in scale]
        wanted = shape[0] if shape[0] > 1 else shape[1]
        if len(listed) != wanted:
            raise ValueError(f"scale must be one number, or {wanted}: one for each channel.")
        values[:] = np.reshape(listed, (-1, 1) if shape[0] > 1 else (1, -1))
    elif scale is not None:
        values[:] = checks.positive("scale", scale[()] if isinstance(scale, np.ndarray) else scale)
    if colour_scale is not None:
        if settings.coupling not in ("opponent", "pca"):
            raise ValueError("colour_scale needs coupling='opponent' or 'pca'; or leave it out.")
        values[:, 1:] = checks.positive("colour_scale", colour_scale)
    return values.tolist(), rule


def _with_model(options: dict[str, Any]) -> dict[str, Any]:
    """Fill in from the model what the keywords leave open."""
    learned = learned_in(options["edge_stop"])
    names = ("scheme", "iterations", "data_weight")
    if options.get("scheme", learned.scheme) == learned.scheme:
        names += ("smoothing", "tensor_smoothing")  # type: ignore[assignment]
    known = {name: getattr(learned, name) for name in names if getattr(learned, name) is not None}
    return {**known, "coupling": "separate", **options, "edge_stop": learned}


def settings_from(options: dict[str, Any], has_samples: bool) -> Diffusion:
    given = {
        k: v for k, v in options.items() if v is not None and k not in ("scale", "colour_scale")
    }
    if isinstance(given.get("edge_stop"), Model):
        given = _with_model(given)
    return Diffusion(**{"coupling": "joint" if has_samples else "separate", **given})


def uses_edge_stop(scheme: str, data_weight: float) -> bool:
    """Beltrami flow has a conductance of its own, so only its data term has a use for one."""
    return SCHEMES[scheme].diffusivity is not diffusivities.beltrami or data_weight > 0


def _warn_of_ignored(settings: Diffusion) -> None:
    """A keyword at its default value counts as left out."""
    default = Diffusion()
    reasons = {}
    if not uses_edge_stop(settings.scheme, settings.data_weight):
        reasons["edge_stop"] = f"with scheme={settings.scheme!r}, which has its own conductance"
    if settings.local_scale is None:
        reasons["local_radius"] = "without local_scale"
    for name, reason in reasons.items():
        if getattr(settings, name) != getattr(default, name):
            warnings.warn(f"{name} has no effect {reason}. Leave it out.", stacklevel=6)


def _stretched_to_noise(
    model: Learned,
    found: Contrast,
    given: Sequence[float | None],
    patches: Sequence[Array],
    layout: Layout,
) -> Contrast:
    """A model's curves follow the noise of the image at hand, and with it the image's unit."""
    scales = list(found.scales)
    for c in (c for c, scale in enumerate(given) if scale is None):
        if model.noise_level:
            level = noise_level(
                [patch[c] for patch in patches], layout.spatial_axes, layout.relative_spacing
            )
            scales[c] = model.scale * level / model.noise_level
        else:  # learned without a pair, the curves are only as wide as the clean image's noise
            scales[c] = max(model.scale, scales[c])
    return replace(found, scales=tuple(scales))


def measure(
    image: Any, axes: object, spacing: Any, token: ProgressToken, options: dict[str, Any]
) -> tuple[Layout, Manual]:
    """Check the keywords of `diffuse`, then estimate what they leave open."""
    settings = settings_from(options, "S" in Layout.of(image, axes, spacing).axes)
    scale, colour_scale = options.get("scale"), options.get("colour_scale")
    is_open = scale is None and options.get("iterations") is None
    layout = Layout.of(image, axes, spacing, settings.coupling != "separate")
    if settings.coupling == "opponent" and layout.components != 3:
        raise ValueError(
            f"coupling='opponent' needs three colours, and the image has {layout.components}. "
            "Use 'pca' or 'joint', which take any number."
        )
    settings.geometry(layout.relative_spacing)
    _warn_of_ignored(settings)
    given, rule = _given_scales(scale, colour_scale, settings, layout)
    channels, samples = [], []
    for channel, scales in enumerate(given):
        patches = []
        if contrast.needs_sample(settings, scales):
            patches = sampling.sample(
                image, layout, channel, token, sampling.PIXELS if settings.model else None
            )
        found = contrast.measure(
            settings, layout.relative_spacing, patches, scales, rule, "S" in layout.axes
        )
        if settings.model and None in scales:
            found = _stretched_to_noise(settings.model, found, scales, patches, layout)
        if not any(found.scales) and not sampling.is_constant(layout, patches):
            warn(
                "No noise was found{place}, so it is not diffused. To diffuse it all the same, "
                "give the scale ({advice}).",
                place=where(layout, channel),
                advice=Advice("scale"),
            )
        channels.append(found)
        samples.append(patches if settings.model else [])
    if is_open and transfer.applies(settings, layout.relative_spacing):
        map_pair = pair_map(ProgressToken(cancel=token.cancel), 1)
        grid = (layout.spatial_axes, layout.relative_spacing)
        settings, channels = transfer.adapted(settings, channels, samples, *grid, map_pair)
    return layout, Manual(settings, tuple(channels))
