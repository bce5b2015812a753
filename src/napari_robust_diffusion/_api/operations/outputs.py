"""The table of what a recipe can give. It loads no numerics, so the command's help is quick."""

from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal


@dataclass(frozen=True)
class Output:
    name: str
    field: str  # that the steps write
    operations: tuple[str, ...]  # the kinds that it needs, beside the method
    _: KW_ONLY
    label: str  # in the panel
    tooltip: str
    height: int  # layers are stacked by this, and of the images only the highest is shown
    command: str | None = None  # without one, a recipe is applied
    summary: str = ""  # of the command
    function: str | None = None
    needs_psf: bool = False
    # "asked" is the caller's type, and "working" the precision of the run.
    type: Literal["asked", "working", "bool", "uint8"] = "asked"
    look: Literal["source", "around zero", "lines", "objects"] = "source"
    reduction: Literal["mean", "max", "nearest"] = "mean"  # from one level of a pyramid to the next

    @property
    def kind(self) -> Literal["image", "labels"]:
        """The kind of layer. Labels have one plane for all components."""
        return "labels" if self.look in ("lines", "objects") else "image"

    @property
    def is_like_source(self) -> bool:
        """Whether it is another picture of the same thing, with its colours and labels."""
        return self.look == "source"

    @property
    def is_counted(self) -> bool:
        """Whether its field is links, which become numbered objects."""
        return self.look == "objects"

    def field_type(self, asked: Any, working: Any) -> Any:
        if self.type == "asked" and asked is not None:
            return asked
        return working if self.type in ("asked", "working") else self.type


_ALL = (
    Output(
        "denoised",
        "image",
        (),
        label="Denoised",
        tooltip="The image without its noise.",
        height=2,
        command="denoise",
        summary="remove noise, with all settings chosen from the image",
        function="denoise",
    ),
    Output(
        "edges",
        "edges",
        ("edges",),
        label="Edges",
        tooltip="The edges, as a Labels layer.",
        height=5,
        command="edges",
        summary="find edges, as an image of 0 and 1",
        function="detect_edges",
        type="bool",
        look="lines",
        reduction="max",  # it keeps a thin line visible
    ),
    Output(
        "sharpened",
        "sharpened",
        ("edges", "sharpening"),
        label="Sharpened",
        tooltip="The image with steeper edges, and no more noise.",
        height=1,
        command="sharpen",
        summary="steepen edges without raising the noise",
        function="sharpen",
    ),
    Output(
        "deconvolved",
        "deconvolved",
        ("deconvolution",),
        label="Deconvolved",
        tooltip="The denoised image without the blur of the microscope.",
        height=3,
        command="deconvolve",
        summary="remove noise, and then the blur of the microscope",
        function="deconvolve",
        needs_psf=True,
    ),
    Output(
        "objects",
        "links",
        ("objects",),
        label="Objects",
        tooltip="Nuclei, cells or particles, as a Labels layer with their measures.",
        height=4,
        command="segment",
        summary="label objects, and write their measures beside as CSV",
        function="segment",
        type="uint8",
        look="objects",
        reduction="nearest",
    ),
    Output(
        "removed",
        "removed",
        ("difference",),
        label="Removed noise",
        tooltip="What was taken away. It should show no structure.",
        height=0,
        type="working",  # it is as often negative as positive
        look="around zero",
    ),
)
OUTPUTS = {output.name: output for output in _ALL}


def counts_objects(names: Iterable[str]) -> bool:
    return any(OUTPUTS[name].is_counted for name in names)


def needs_psf(names: Iterable[str]) -> bool:
    return any(OUTPUTS[name].needs_psf for name in names)


def bottom_up(names: Iterable[str]) -> list[Output]:
    return sorted((OUTPUTS[name] for name in names), key=lambda output: output.height)
