"""Before and after: the ticks Preview and Split, and the button that flips."""

from collections.abc import Sequence
from typing import Any

from ..panel.first_view import FirstView
from ..panel.sentence import CAUTION
from ..panel.window import canvas_of
from ..runs.result_layers import NewLayer, Work
from ..runs.showing import Presenter
from .preview import Preview
from .split import Divider

_NO_SPLIT = "Split works in the 2-D view only. In 3-D, press Show before to compare."


class Comparing:
    """Split and the flip act on the preview if there is one, and else on the last run's results."""

    def __init__(self, viewer: Any, presenter: Presenter, controls: FirstView) -> None:
        self.preview = Preview(presenter)
        self.divider: Divider | None = None
        self._viewer = viewer
        self._presenter = presenter
        self._controls = controls
        self._results: Sequence[tuple[NewLayer, Any]] = ()
        controls.flip.clicked.connect(self._flip)
        controls.split_tick.changed.connect(self._on_split_tick)
        controls.preview_tick.changed.connect(self._on_preview_tick)

    def _on_split_tick(self, is_ticked: bool) -> None:
        if is_ticked and not self._results:
            self._controls.preview_tick.value = True

    def _on_preview_tick(self, is_ticked: bool) -> None:
        if not is_ticked:
            self.clear()

    def _compared_sources(self) -> list[Any]:
        return self.preview.sources or [new.source for new, _ in self._results]

    def _flip(self) -> None:
        if self._presenter.shows_before:
            self._presenter.show_after()
        else:
            self._presenter.show_before(self._compared_sources())
        self._show_state()

    def _show_state(self) -> None:
        is_in_vain = self._controls.split_tick.value and self._viewer.dims.ndisplay == 3
        self._controls.split_note.say(_NO_SPLIT if is_in_vain else "", CAUTION)
        flip = self._controls.flip
        flip.text = "Show after" if self._presenter.shows_before else "Show before"
        flip.enabled = self._presenter.shows_before or bool(self._compared_sources())

    def show(self, works: Sequence[Work] | None, results: Sequence[tuple[NewLayer, Any]]) -> None:
        """`works` is None while they are being measured."""
        controls = self._controls
        self._results = results
        if controls.preview_tick.value:
            if works is not None:
                self.preview.show([work for work in works if work.request.outputs])
        elif controls.split_tick.value and results:
            self.preview.compare(results)
        else:
            controls.split_tick.value = False
            self.preview.clear()
        self._divide(self.preview.layers if controls.split_tick.value else [])
        self._show_state()

    def _divide(self, layers: Sequence[Any]) -> None:
        if layers:
            self.divider = self.divider or Divider(self._viewer, canvas_of(self._viewer))
            self.divider.divide(layers)
        elif self.divider is not None:
            self.divider.remove()
            self.divider = None

    def notice_changes(self, selected: Sequence[Any]) -> None:
        """Deleting the preview is a way to end it."""
        present = self._viewer.layers
        if any(layer not in present for layer in self.preview.layers):
            self.end()
        elif self._controls.preview_tick.value and not set(self.preview.sources) <= set(selected):
            self.clear()

    def clear(self) -> None:
        self.preview.clear()
        self._divide([])

    def end(self) -> None:
        self._controls.split_tick.value = False
        self._controls.preview_tick.value = False
        self.clear()
