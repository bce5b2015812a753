"""The controls that judge the result by a second exposure."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from ..._api.engine import ProgressToken
from ..._api.operations.outputs import OUTPUTS
from ..._api.public.assessment import Assessment, assess
from ..._api.public.layer_axes import GEOMETRY
from ..inputs.layer_facts import OUTPUT, PLACEMENT, image_layers, level_zero, moved_to
from ..inputs.layer_sources import Source, source_of
from ..panel.controls import button, choice, column
from ..panel.recipe_facts import spread_of
from ..panel.selection import are_channels
from ..runs.recipe_cache import Measurements
from ..runs.result_layers import NewLayer, Work
from ..runs.showing import Presenter
from .recipe_section import Host

_LOST_DETAIL = "lost detail"
_SPREADS_SHOWN = 3
_NEXT_FRAMES = "(the next frames)"


def _pictures(work: Work, found: Assessment) -> list[NewLayer]:
    """Return a layer for each of the source's layers that has lost something."""
    source = work.source
    box = found.region[work.layer_axes.start : work.layer_axes.stop]
    parts = list(found.lost_detail) if len(source.channels) > 1 else [found.lost_detail]
    layers = []
    for number, (channel, part) in enumerate(zip(source.channels, parts, strict=True)):
        picture = part.max(axis=-1) if part.ndim > channel.ndim else part
        if not picture.any():
            continue
        # A loss that is smaller than the noise should look faint.
        top = max(float(picture.max()), _SPREADS_SHOWN * spread_of(work.recipe, number))
        options = moved_to({name: channel.state[name] for name in PLACEMENT}, box) | {
            "name": f"{channel.state['name']} {_LOST_DETAIL}",
            "rgb": False,
            "colormap": "magenta",
            "blending": "additive",
            "contrast_limits": (0, top),
            "metadata": {OUTPUT: _LOST_DETAIL, GEOMETRY: source.geometry},
        }
        # Added unshown, or it would take the place of the image that it is to lie on.
        layers.append(NewLayer(picture, options, OUTPUTS["removed"], channel.layer, is_shown=False))
    return layers


def _words(work: Work, found: Assessment, has_picture: bool) -> str:
    lines = [f"{work.source.name}: {found}"]
    if has_picture:
        lines.append("Magenta shows where repeatable detail was removed.")
    if found.lost_detail.shape != work.source.stack.data.shape:
        lines.append(f"The middle {' × '.join(map(str, found.lost_detail.shape))} was used.")
    return " ".join(lines)


class AssessSection:
    def __init__(self, host: Host, measurements: Measurements, presenter: Presenter) -> None:
        self._host = host
        self._runner = host.runner
        self._measurements = measurements
        self._presenter = presenter
        self._choices: list[tuple[str, Any]] = []
        self.second = choice(
            "Compare with",
            "A second raw exposure of the same field, or the next frames of a still recording.",
            lambda _: self._choices,
        )
        self.assess = button(
            "Assess",
            "Measure how much closer to the truth the result is, and show what it lost.",
            self._assess,
            host.runner.report.fail,
        )
        self.widget = column(self.second, self.assess)

    def show_choices(self, layers: Sequence[Any], has_time: bool) -> None:
        """Offer what may be a second exposure of the first of these layers."""
        choices: list[tuple[str, Any]] = []
        for other in image_layers(self._host.viewer) if layers else ():
            is_alike = level_zero(other).shape == level_zero(layers[0]).shape
            if is_alike and other is not layers[0] and OUTPUT not in other.metadata:
                choices.append((other.name, other))
        choices.sort(key=lambda each: (are_channels(layers[0], each[1]), each[1] not in layers))
        if has_time:
            choices.insert(0, (_NEXT_FRAMES, _NEXT_FRAMES))
        if choices != self._choices:
            self._choices = choices
            self.second.reset_choices()

    def _second(self, first: Source) -> Source | None:
        if not self._choices:
            raise ValueError(
                "Open a second exposure of the same field and size, or a still time-lapse."
            )
        if self.second.value == _NEXT_FRAMES:
            return None
        if len(first.channels) > 1:
            raise ValueError("To compare with another layer, select one channel only.")
        return source_of([self.second.value], first.geometry, first.planes)

    def _assess(self) -> None:
        sources = self._host.sources()
        request = replace(self._host.request(), outputs=("denoised",))
        if (second := self._second(sources[0])) is not None:
            sources = sources[:1]

        def judge(token: ProgressToken) -> list[tuple[Work, Assessment]]:
            found = []
            recipes = self._measurements.recipes(sources, request, token)
            for number, (source, recipe) in enumerate(zip(sources, recipes, strict=True)):
                assessment = assess(
                    source.stack.data,
                    second.stack.data if second else None,
                    recipe=recipe,
                    axes=source.axes,
                    spacing=source.stack.spacing,
                    progress=token.part(
                        number / len(sources), (number + 1) / len(sources)
                    ).progress,
                    cancel=token.cancel,
                )
                found.append((Work(source, request, recipe), assessment))
            return found

        layers = [layer for each in (*sources, second) if each for layer in each.layers]
        self._runner.start("Assessing", judge, self._show, layers)

    def _show(self, found: list[tuple[Work, Assessment]]) -> None:
        lines = []
        for work, assessment in found:
            added = self._presenter.add(_pictures(work, assessment))
            for layer in added:
                layer.visible = True
            lines.append(_words(work, assessment, has_picture=bool(added)))
        self._runner.conclude("\n".join(lines))
