"""The layer that sums up a recording, so that one set of regions can be found for all of it."""

from dataclasses import replace
from typing import Any

from ..._api.engine import ProgressToken
from ..._api.operations.outputs import OUTPUTS
from ..._api.public import activity
from ..._files.stack import without_time
from ..files.contributions import layers_of
from ..inputs.layer_facts import OUTPUT, SUMMARY
from ..inputs.layer_sources import Source
from .result_layers import NewLayer

RECORDING = "robust_diffusion_recording"  # in a summary's metadata: its source's geometry


def summary_layer(source: Source, token: ProgressToken) -> NewLayer:
    if len(source.channels) > 1 or "C" in source.axes:
        raise ValueError("To summarise over time, select one layer with one channel.")
    stack = source.stack
    picture = activity.summary(stack.data, stack.axes, token)
    summary = replace(without_time(stack, picture, stack.axes.index("T")), path=None, recipe=None)
    data, options, _ = next(layers_of(summary))
    metadata: dict[str, Any] = {OUTPUT: SUMMARY, RECORDING: source.geometry}
    options |= {"name": f"{source.name} summary", "metadata": metadata}
    return NewLayer(data, options, OUTPUTS["denoised"], source.layers[0])
