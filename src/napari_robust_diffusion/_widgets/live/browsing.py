"""Computing what is in view of the live layers, from the middle outwards, and showing it."""

from functools import partial
from typing import Any

from qtpy.QtCore import QObject, Qt, QTimer, Signal
from qtpy.QtWidgets import QLabel, QProgressBar, QWidget

from ..._api.advice import failures
from ..._api.engine import Array, Box, extent, overlap
from ..panel.controls import arrange
from ..panel.messages import Report
from ..panel.warning_list import WarningList
from ..runs.background import Task
from .live_data import Picture, picture_of
from .view_cache import KnownPart, ViewCache, middle_of, volume
from .viewport import on_screen

_SETTLING = 30  # milliseconds without a change of view before anything is computed
_BANNER_STYLE = "background: #e8a10c; color: black; padding: 4px 8px; border-radius: 3px;"
_BANNER_MARGIN = 8


def _drawn_box(viewer: Any, layer: Any, picture: Picture) -> Box | None:
    """Return what napari has sliced, as far as the camera sees it."""
    level = layer.data_level if viewer.dims.ndisplay == 2 else max(picture.asked, default=0)
    if level not in picture.asked or not all(picture.asked[level]):
        return None
    sliced = tuple(slice(each[0], each[-1] + 1) for each in picture.asked[level][: layer.ndim])
    box = overlap(sliced, on_screen(viewer, layer, picture.shape))
    return box if volume(box) else None


def _still_serves(box: Box, earlier: Box, view: Box) -> bool:
    """A part that was begun for a volume, or for other axes, would hold up a plane for long."""
    was_spanned, is_spanned = ([n > 1 for n in extent(each)] for each in (earlier, view))
    return was_spanned == is_spanned and volume(overlap(box, view)) > 0


class Browser(QObject):
    """One for each viewer. A banner on the canvas says so whenever the view is not finished."""

    changed = Signal()

    def __init__(self, viewer: Any, canvas: Any) -> None:
        super().__init__(canvas)
        self.views: dict[ViewCache, Box] = {}
        self.share = 1.0
        self.error: Exception | None = None
        self._viewer = viewer
        self._under_way: tuple[ViewCache, Box] | None = None
        self._task = Task(self, self._fail)
        self._timer = QTimer(self)
        self._timer.setSingleShot(True)
        self._timer.timeout.connect(self._plan)
        self.banner = QLabel(canvas)
        self.banner.setTextFormat(Qt.TextFormat.PlainText)
        self.banner.setStyleSheet(_BANNER_STYLE)
        self.banner.setAttribute(Qt.WidgetAttribute.WA_TransparentForMouseEvents)
        self.banner.move(_BANNER_MARGIN, _BANNER_MARGIN)
        self.banner.hide()
        camera = viewer.scene.camera.events
        for event in (camera.center, camera.zoom, viewer.canvas.events.size):
            event.connect(self._wake)
        viewer.layers.events.inserted.connect(self._on_inserted)
        viewer.layers.events.removed.connect(self._on_removed)

    @property
    def is_busy(self) -> bool:
        return self._task.is_running or self._timer.isActive()

    def _on_inserted(self, event: Any) -> None:
        layer = event.value
        if picture_of(layer) is not None:
            layer.events.set_data.connect(self._wake)
            layer.events.visible.connect(self._wake)
            self._wake()

    def _on_removed(self, event: Any) -> None:
        if (picture := picture_of(event.value)) is None:
            return
        caches = [each.cache for _, each in self._live_layers()]
        if self._under_way and self._under_way[0] is picture.cache and picture.cache not in caches:
            self._stop()
        self._wake()

    def _wake(self, *_: Any) -> None:
        self._timer.start(_SETTLING)

    def _stop(self) -> None:
        self._task.cancel()
        self._under_way = None

    def _live_layers(self) -> list[tuple[Any, Picture]]:
        found = [(layer, picture_of(layer)) for layer in self._viewer.layers if layer.visible]
        return [(layer, picture) for layer, picture in found if picture and picture.cache]

    def _plan(self) -> None:
        in_view = {}
        for layer, picture in self._live_layers():
            if picture.cache and (box := _drawn_box(self._viewer, layer, picture)):
                in_view[picture.cache] = box
        views = {cache: middle_of(box) for cache, box in in_view.items()}
        if views != self.views:
            self.error = None  # what failed is tried again only for another view
        earlier, self.views = self.views, views
        if self._under_way is not None:
            cache, box = self._under_way
            if cache not in views or not _still_serves(box, earlier[cache], views[cache]):
                self._stop()
        if self._under_way is None and self.error is None:
            self._start_nearest()
        self._show(is_partial=views != in_view)

    def _start_nearest(self) -> None:
        choices = []
        for cache, view in self.views.items():
            if (found := cache.next_box(view)) is None:
                cache.drop_placeholders()
            else:
                choices.append((*found, cache))
        if choices:
            _, box, cache = min(choices, key=lambda choice: choice[0])
            self._under_way = (cache, box)
            self._task.start(partial(cache.compute, box), partial(self._take, cache, box))

    def _take(self, cache: ViewCache, box: Box, parts: dict[Any, Array]) -> None:
        self._under_way = None
        cache.add(KnownPart(box, parts), self.views[cache])
        cache.warnings += [each for each in self._task.warnings if each not in cache.warnings]
        for layer, picture in self._live_layers():
            if picture.cache is cache:
                layer.refresh(extent=False)
        self._plan()

    def _fail(self, error: Exception) -> None:
        failures.log(error, "Computing the view")
        self._under_way = None
        self.error = error
        self._show(is_partial=False)

    def _show(self, is_partial: bool) -> None:
        missing = sum(cache.missing_pixels(view) for cache, view in self.views.items())
        self.share = 1 - missing / sum(map(volume, self.views.values())) if missing else 1.0
        if self.error is not None:
            text = "Not filtered: computing the view failed. The panel and the log say why."
        elif missing:
            text = f"Filtering the view: {int(100 * self.share)}% done"
        else:
            text = "Only the middle is filtered. Zoom in to see the rest." if is_partial else ""
        self.banner.setText(text)
        self.banner.adjustSize()
        self.banner.setVisible(bool(text))
        self.changed.emit()


class ViewProgress(QWidget):
    """The same in a panel, with the warnings and errors. It stays, so the controls do not jump."""

    def __init__(self, browser: Browser, warnings: WarningList) -> None:
        super().__init__()
        self._browser = browser
        self.bar = QProgressBar()
        self.bar.setFormat("View: %p%")
        self.report = Report(warnings)
        arrange(self, self.bar, self.report)
        browser.changed.connect(self._show)
        self._show()

    def _show(self) -> None:
        browser = self._browser
        self.setVisible(bool(browser.views))
        self.bar.setValue(int(100 * browser.share))
        warnings = [warning for cache in browser.views for warning in cache.warnings]
        if browser.error is None:
            self.report.say("", warnings)
        else:
            self.report.say(failures.sentence(browser.error), warnings, errors=[browser.error])
