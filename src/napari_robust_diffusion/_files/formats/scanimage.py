"""ScanImage's order of frames: channels fastest, then repeats of a slice, slices and volumes."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import tifffile

from ..._numerics.engine.blocks import Array
from ..faults import FileFault, optional, parsing, remark
from .tiff_metadata import Facts
from .tiff_pages import grid_of

_OLDEST_CHANNELS = 4  # version 3 has a flag for each
_UNEVEN = 0.01  # of a step


class _Settings:
    """Settings, found by the end of each name. Its beginning differs between versions."""

    def __init__(self, file: Any) -> None:
        first = file.pages.first
        self._values: dict[str, Any] = {}
        for text in (first.description, first.software):
            for line in text.replace("\r", "\n").splitlines():
                name, _, value = line.partition("=")
                self._values[name.strip()] = value.strip()
        self._values |= (file.scanimage_metadata or {}).get("FrameData", {})

    def get(self, *names: str, default: Any = None) -> Any:
        for name in names:
            for key, value in self._values.items():
                if f".{key}".endswith(f".{name}"):
                    value = tifffile.matlabstr2py(value) if isinstance(value, str) else value
                    if value not in ("", []):
                        return value
        return default


@dataclass(frozen=True)
class _Order:
    channels: int
    repeats: int  # saved frames of each slice
    slices: int
    flyback: int  # frames taken while the focus returns
    averaged: int

    @classmethod
    def of(cls, settings: _Settings) -> "_Order":
        flags = (settings.get(f"savingChannel{k + 1}", default=0) for k in range(_OLDEST_CHANNELS))
        saved = settings.get("channelSave", "channelsSave")
        channels = max(sum(flags), 1) if saved is None else np.size(saved)
        averaged = settings.get("logAverageFactor", "acqNumAveragedFrames", default=1)
        names = (
            "actualNumSlices",
            "slicesPerAcq",
            "numSlices",
            "stackNumSlices",
            "numberOfZSlices",
        )
        slices = settings.get(*names, default=1)
        frames = settings.get("framesPerSlice", "acqNumFrames", "numberOfFrames", default=1)
        is_fast = settings.get("hFastZ.enable", "fastZEnable", default=False)
        if is_fast and settings.get("stackMode") is None:  # before 2019, one frame a slice
            frames = averaged
        if not settings.get("hStackManager.enable", default=True) or math.isinf(frames):
            slices = 1
            frames = averaged
        flyback = 0
        if is_fast and slices > 1:
            flyback = settings.get("numDiscardFlybackFrames", "fastZNumDiscardFrames", default=0)
        return cls(
            channels=int(channels),
            repeats=max(int(frames // averaged), 1) if slices > 1 else 1,
            slices=max(int(slices), 1),
            flyback=int(flyback),
            averaged=int(averaged),
        )

    @property
    def period(self) -> int:
        return self.slices * self.repeats + self.flyback


def _volumes(frames: Array, order: _Order, first_number: int) -> Array:
    """Frames as (volume, slice, repeat, channel)."""
    useful = order.slices * order.repeats
    # A long recording is split into files wherever their length is reached.
    skipped = -((first_number - 1) // order.averaged) % order.period
    if len(frames) - skipped < useful:
        if len(frames) < order.repeats:
            return frames[None, None]
        remark(f"it holds less than one volume of {order.slices} slices")
        frames = frames[: len(frames) // order.repeats * order.repeats]
        return frames.reshape(1, -1, order.repeats, order.channels)
    starts = np.arange(skipped, len(frames) - useful + 1, order.period)
    left = skipped + max(len(frames) - starts[-1] - order.period, 0)
    if left:
        remark(f"{left} of its frames belong to no whole volume, and are left out")
    volumes = frames[np.add.outer(starts, np.arange(useful))]
    return volumes.reshape(-1, order.slices, order.repeats, order.channels)


def arranged(file: Any) -> tuple[Array, str]:
    """The pages as a grid, and its axes."""
    pages = list(file.series[0].pages)
    settings = _Settings(file)
    with parsing("ScanImage header"):
        order = _Order.of(settings)
        first_number = int(settings.get("frameNumberAcquisition", default=1))
        if len(pages) < order.channels:
            raise FileFault(f"it holds {len(pages)} of the {order.channels} channels of one frame")
        frames = grid_of(pages, (len(pages) // order.channels, order.channels))
        volumes = _volumes(frames, order, first_number)
    grid = volumes.swapaxes(1, 2).reshape(-1, volumes.shape[1], order.channels)
    axes = "".join(letter for letter, n in zip("TZC", grid.shape, strict=True) if n > 1)
    return grid.squeeze(), axes


def _depth_step(settings: _Settings, slices: int) -> float | None:
    """The user may have listed the depths, and then the setting for the step is unused."""
    definition = str(settings.get("stackDefinition"))
    is_listed = settings.get("useArbitraryZs") or "arbitrary" in definition
    if not is_listed or slices == 1:
        return settings.get("actualStackZStepSize", "stackZStepSize", "zStepSize")
    depths = np.array(settings.get("arbitraryZs", "userZs", "zs"), float).reshape(slices, -1)[:, 0]
    steps = np.diff(depths)
    if np.ptp(steps) > _UNEVEN * abs(steps).mean():
        listed = ", ".join(f"{depth:g}" for depth in depths)
        remark(f"its planes are unevenly spaced, at {listed} µm; their mean step is used")
    return float(abs(steps).mean())


def add_facts(facts: Facts, file: Any) -> None:
    with optional("ScanImage calibration"):
        settings = _Settings(file)
        page = file.pages.first
        order = _Order.of(settings)
        corners = settings.get("imagingFovUm")
        if corners is not None and not settings.get("mroiEnable"):
            width, height = np.linalg.norm(np.diff(corners[:3], axis=0), axis=1)
            facts.steps["X"] = (width / page.imagewidth, "um")
            facts.steps["Y"] = (height / page.imagelength, "um")
        depth = _depth_step(settings, order.slices)
        if depth and facts.steps.get("X", (None, None))[1]:
            facts.steps["Z"] = (abs(depth), "um")
        if order.slices == 1 or order.repeats == 1:
            period = settings.get("scanFramePeriod", default=0)
            facts.steps["T"] = (period * order.averaged * order.period, "s")
