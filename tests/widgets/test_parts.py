"""A box of a result, as the preview and regions compute it, for each way to hold channels."""

import numpy as np
import pytest
from scenes import scene

CHANNELS = np.stack([scene((30, 36), seed=seed)[0] for seed in range(4)])


def layers_for(kind):
    from napari.layers import Image

    if kind == "layers":
        return [Image(channel) for channel in CHANNELS[:2]]
    if kind == "slider":
        return [Image(CHANNELS, axis_labels=("c", "y", "x"))]
    return [Image(np.moveaxis(CHANNELS, 0, -1), rgb=True)]


@pytest.mark.filterwarnings("ignore:The image is sharper")
@pytest.mark.parametrize("coupling", ["joint", "separate"])
@pytest.mark.parametrize("kind", ["layers", "slider", "rgba"])
def test_a_box_has_the_pixels_of_the_whole_run(kind, coupling):
    from napari_robust_diffusion._api.operations.outputs import OUTPUTS
    from napari_robust_diffusion._tiling.progress import ProgressToken
    from napari_robust_diffusion._widgets.inputs.layer_sources import source_of
    from napari_robust_diffusion._widgets.inputs.request import Blurs, Request
    from napari_robust_diffusion._widgets.live import live_layers
    from napari_robust_diffusion._widgets.runs import results
    from napari_robust_diffusion._widgets.runs.result_layers import Work

    source = source_of(layers_for(kind))
    local = tuple(name for name, output in OUTPUTS.items() if not output.is_counted)
    blurs = Blurs((np.full((3, 3), 1 / 9),), key=None)
    request = Request({"coupling": coupling, "iterations": 3}, outputs=local, blurs=blurs)
    work = Work(source, request, request.measure(source.stack, source.axes, ProgressToken()))
    box = np.s_[2:3, 5:17, 20:36][-source.channels[0].ndim :]
    wholes = results.in_memory(work, ProgressToken())
    boxed = work.layers(work.parts_in(box, ProgressToken()))
    previewed = work.layers(live_layers.unplanned_parts(work))
    assert len(wholes) >= len(local)
    for whole, part, lazy in zip(wholes, boxed, previewed, strict=True):
        assert whole.data.shape[: len(box)] == source.channels[0].shape[: len(box)]
        np.testing.assert_array_equal(part.data, whole.data[box], strict=True)
        np.testing.assert_array_equal(lazy.data[box].compute(), whole.data[box], strict=True)
