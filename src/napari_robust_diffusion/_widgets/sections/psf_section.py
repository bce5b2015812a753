"""The controls for the point spread function. They ask only for what the file does not state."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from magicgui.widgets import CheckBox, FileEdit

from ..._api.engine import IMMERSIONS, MICROSCOPES, Optics, completed, missing
from ..._api.public.layer_axes import GEOMETRY
from ..._api.recipes.recipe import Recipe
from ..._files.point_spread import known_optics
from ..inputs.layer_facts import image_layers
from ..inputs.layer_sources import Source, source_of
from ..inputs.request import Blurs
from ..panel.controls import Numbers, choice, column
from ..panel.plots import Plots, draw_psf
from ..panel.recipe_facts import psfs_of
from ..runs.background import Task

_COMPUTED, _FILE = "computed", "file"
_FROM_FILE = "As in the file"
_PER_CHANNEL = "For several channels, separate the values with semicolons."


def _number(label: str, tooltip: str) -> Numbers:
    return Numbers(label=label, tooltip=tooltip)


class PsfSection:
    def __init__(
        self, panel: Any, on_change: Callable[[], None], on_error: Callable[[Exception], None]
    ) -> None:
        self._viewer = panel.viewer
        self._drawing = Task(panel, on_error)
        self._drawn: Any = None
        self._layers: list[tuple[str, Any]] = []
        self._known: list[Optics] = []
        self.source = choice(
            "Blur from",
            "The point spread function is computed, or taken from the image of one bead.",
            lambda _: [("The optics", _COMPUTED), *self._layers, ("A bead in a file", _FILE)],
        )
        self.file = FileEdit(label="Bead", tooltip="The image of one bead, in any format.")
        self.file.choose_btn.text = "…"
        self.optics: dict[str, Any] = {
            "microscope": choice(
                "Microscope",
                "How the image was formed.",
                [("", ""), *((label, name) for name, label in MICROSCOPES.items())],
            ),
            "numerical_aperture": _number("Aperture (NA)", "It is written on the objective."),
            "wavelength": _number(
                "Wavelength (nm)",
                f"That of the emitted light. For two-photon, that of the laser. {_PER_CHANNEL}",
            ),
            "immersion": choice(
                "Immersion",
                "The medium in front of the objective.",
                [("", ""), *((name.capitalize(), name) for name in IMMERSIONS)],
            ),
            "pinhole": _number("Pinhole (AU)", "Its diameter in Airy units. If unknown, it is 1."),
        }
        self.shows_all = CheckBox(
            text="Change what the file says", tooltip="Also show the optics that the file states."
        )
        self.picture = Plots("The point spread function. Its faint parts are shown brighter.")
        controls = [self.source, self.file, *self.optics.values()]
        self.widget = column(
            column(*controls), self.shows_all, self.picture, labels=False, visible=False
        )
        for control in (*controls, self.shows_all):
            control.changed.connect(on_change)

    def show_what_applies(self, sources: Sequence[Source]) -> None:
        own = [layer for source in sources for layer in source.layers]
        beads = (each for each in image_layers(self._viewer) if GEOMETRY not in each.metadata)
        layers = [(each.name, each) for each in beads if each not in own]
        if layers != self._layers:
            self._layers = layers
            self.source.reset_choices()
        stacks = [source.stack for source in sources]
        self._known = [each for stack in stacks for each in known_optics(stack)] or [Optics()]
        is_computed = self.source.value == _COMPUTED
        kind = Optics(self.optics["microscope"].value or None)
        chosen = [completed(kind, each) for each in self._known]
        for name, control in self.optics.items():
            values = [
                getattr(each, name) for each in (self._known if name == "microscope" else chosen)
            ]
            is_asked = None in values or self.shows_all.value or bool(control.value)
            applies = name != "pinhole" or any(each.microscope == "confocal" for each in chosen)
            control.visible = is_computed and is_asked and applies
            if isinstance(control, Numbers):
                stated = [] if None in values else dict.fromkeys(f"{each:.4g}" for each in values)
                control.native.setPlaceholderText("; ".join(stated))
            else:
                control.native.setItemText(0, "Choose…" if None in values else _FROM_FILE)
        self.shows_all.visible = is_computed and any(each != Optics() for each in self._known)
        self.file.visible = self.source.value == _FILE

    def draw(self, source: Source, recipe: Recipe, theme: str, width: int) -> None:
        """Show the first channel's function."""
        psf, layout = psfs_of(recipe)[0], source.layout
        self.picture.visible = len(layout.space) > 1
        wanted = (psf, source.stack.spacing, source.pixel, theme, width)
        if wanted == self._drawn or len(layout.space) < 2:
            return
        self._drawn = wanted
        voxel = {layout.axes[axis]: source.stack.spacing[axis] for axis in layout.space}
        render = self.picture.renderer(theme, width, panes=(1, 2))
        self._drawing.start(
            lambda _: render(partial(draw_psf, psf.values(), voxel, source.pixel[1])),
            self.picture.show_picture,
        )

    def _typed(self) -> list[Optics]:
        typed = {}
        for name, control in self.optics.items():
            value = control.numbers() if isinstance(control, Numbers) else control.value or None
            typed[name] = value if isinstance(value, list) else [value]
        count = max(map(len, typed.values()))
        found = [Optics(**{k: v[n % len(v)] for k, v in typed.items()}) for n in range(count)]
        lacking = {
            name
            for n, known in enumerate(self._known)
            for name in missing(completed(found[n % count], known))
        }
        if lacking:
            labels = ", ".join(each.label for name, each in self.optics.items() if name in lacking)
            raise ValueError(f"To deconvolve, fill in: {labels}. Or choose a bead under Blur from.")
        return found

    def blurs(self, layers: Sequence[Any]) -> Blurs:
        """Return what the controls say, for these selected layers."""
        chosen = self.source.value
        if chosen == _COMPUTED:
            optics = tuple(self._typed())
            return Blurs(optics, key=optics, layer_names=tuple(each.name for each in layers))
        if chosen == _FILE:
            path = Path(self.file.value)  # type: ignore[arg-type]
            if path == Path() or not path.exists():
                raise ValueError("To deconvolve, choose the file of a bead.")
            return Blurs((path,), key=(path, path.stat().st_mtime_ns))
        bead = source_of([chosen])
        return Blurs((bead.stack,), key=bead.key)
