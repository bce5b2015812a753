"""Measure the scales of a diffusion on patches of an image, with the scheme's own filters."""

from collections.abc import Sequence

import numpy as np

from ..engine.blocks import IMAGE, Array, Block
from ..engine.workspace import Workspace
from ..filters import colour
from ..noise import robust_statistics as robust
from .schemes.flow import Group, fine_axes
from .schemes.neighbours import Neighbours
from .settings import Contrast, Diffusion

_SMALLEST_SCALE = 1e-6  # of the largest difference: below this, float32 holds only rounding


def sensed_sizes(
    settings: Diffusion, relative_spacing: tuple[float, ...], planes: Sequence[Array], unit: float
) -> list[Array]:
    """All that the edge-stopping function sees in `planes`, per direction or eigenvalue.

    `unit` is a typical difference; it only keeps the squares within float32's range.
    """
    geometry = settings.geometry(relative_spacing)
    discretisation = settings.method.discretisation
    pad_width = max(discretisation.halo(geometry))
    workspace = Workspace()
    found = []
    for plane in planes:
        block = Block(plane.shape, plane.dtype, pad_width, workspace=workspace)
        group = Group(block, geometry, block.load(IMAGE, plane[None]), (unit,))
        found.append([unit * np.sqrt(robust.finite(t2)) for t2 in discretisation.sense(group).t2])
    return [np.concatenate(sizes) for sizes in zip(*found, strict=True)]


def estimate(
    settings: Diffusion, relative_spacing: tuple[float, ...], planes: Sequence[Array], rule: str
) -> float:
    """The scale of patches of one component; 0 if they hold no noise."""
    live = [robust.without_flat_regions(plane[None])[0] for plane in planes]
    sizes = robust.differences(live, fine_axes(relative_spacing))
    if robust.is_sparse(sizes):
        return robust.spike_scale(planes)
    largest = float(sizes.max())
    discretisation = settings.method.discretisation
    if settings.smoothing or not isinstance(discretisation, Neighbours):
        sensed = sensed_sizes(settings, relative_spacing, live, largest)
        chosen = discretisation.representative(settings.geometry(relative_spacing))
        sizes = np.concatenate([sensed[index] for index in chosen])
    return max(robust.by_rule(sizes, rule), _SMALLEST_SCALE * largest)


def measure(
    settings: Diffusion,
    relative_spacing: tuple[float, ...],
    patches: Sequence[Array],
    given: Sequence[float | None],
    rule: str,
    pooled: bool,
) -> Contrast:
    """Complete the `given` scales of one channel, whose patches are (components, *space).

    `pooled` components, such as red, green and blue, have one unit and get one joint scale.
    """
    basis = None
    if settings.coupling == "opponent":
        basis = colour.opponent()
    elif settings.coupling == "pca":
        basis = colour.principal_components(patches)
    if basis is not None:
        patches = [colour.transformed(basis, patch) for patch in patches]
    count = len(given)

    def estimates(how: Diffusion, rule: str) -> tuple[float, ...]:
        if pooled and settings.coupling == "joint":
            planes = [plane for patch in patches for plane in patch]
            return (estimate(how, relative_spacing, planes, rule),) * count
        return tuple(
            estimate(how, relative_spacing, [p[i] for p in patches], rule) for i in range(count)
        )

    found = estimates(settings, rule) if None in given or settings.local_scale else ()
    return Contrast(
        tuple(found[i] if scale is None else scale for i, scale in enumerate(given)),
        basis,
        estimates(Diffusion(), "mad") if settings.data_weight or settings.local_scale else (),
        found if settings.local_scale else (),
    )


def needs_sample(settings: Diffusion, given: Sequence[float | None]) -> bool:
    return bool(
        None in given or settings.data_weight or settings.local_scale or settings.coupling == "pca"
    )
