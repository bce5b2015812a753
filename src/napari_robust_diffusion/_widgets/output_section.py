"""The controls for edges, objects, sharpening, and where results go."""

from collections.abc import Callable, Collection
from dataclasses import asdict

from .._api.recipe import HIGHEST_THRESHOLD, Edges, Recipe, edges_of, objects_of, sharpening_of
from .._api.segmenting import Objects
from .._numerics.edges.sharpening import MOST_AMOUNT, WIDTHS, Sharpening
from .controls import Numbers, choice, column, show_exactly, spin
from .outputs import OFFERED, counts_objects
from .request import FITTING_TYPE, FLOATING_POINT, SAME_TYPE

FITTING = "As the source"
MEMORY = "In memory"
ON_DEMAND = "Computed when viewed"
FILE = "In a file"


class OutputSection:
    def __init__(self, on_change: Callable[[], None]) -> None:
        self.rule = choice(
            "Edges as",
            "Thin lines where the slope stands out of the noise; or Black's outliers, both "
            "sides of each large difference.",
            [("Thin lines", "thin"), ("Outliers", "outliers")],
        )
        self.threshold = spin(
            "Edge threshold", "Above 1, only stronger edges are kept.", 1, 0.01, HIGHEST_THRESHOLD
        )
        self.amount = spin("Sharpening", "How much to steepen the edges.", 1, 0, MOST_AMOUNT)
        self.width = spin("Blur to undo", "σ in pixels.", 2, *WIDTHS)
        self.base = choice(
            "Sharpen the",
            "The original keeps its noise away from edges.",
            [("Denoised image", "denoised"), ("Original", "original")],
        )
        self.size = Numbers(
            label="Object size",
            tooltip="Their typical diameter, in the unit of the voxel size, or else in pixels. "
            "Empty: it is measured.",
        )
        self.size.native.setPlaceholderText("Automatic")
        self.polarity = choice(
            "Objects are",
            "Brighter or darker than what lies around them. Cells within bright walls are dark.",
            [("Automatic", ""), ("Bright", "bright"), ("Dark", "dark")],
        )
        types = [
            ("Automatic", FITTING_TYPE),
            ("Floating point", FLOATING_POINT),
            ("64-bit floating point", "float64"),
            ("As the source", SAME_TYPE),
            ("8-bit", "uint8"),
            ("16-bit", "uint16"),
        ]
        self.dtype = choice(
            "Pixel type",
            "Automatic is floating point, but 8-bit for 8-bit colour. Integers are rounded and "
            "clipped, never rescaled.",
            types,
        )
        self.destination = choice(
            "Keep result",
            "A large lazy or multiscale source gives a result that is computed when viewed. A "
            "file can be of any size.",
            [FITTING, MEMORY, ON_DEMAND, FILE],
        )
        self.widget = column(
            self.rule,
            self.threshold,
            self.amount,
            self.width,
            self.base,
            self.size,
            self.polarity,
            self.dtype,
            self.destination,
        )
        self.widget.changed.connect(on_change)

    def show_what_applies(self, outputs: Collection[str], by_hand: bool, in_region: bool) -> None:
        uses_edges = any(OFFERED[name].uses_edges for name in outputs)
        self.threshold.visible = uses_edges
        self.rule.visible = uses_edges and not by_hand
        for control in (self.amount, self.width, self.base):
            control.visible = any(OFFERED[name].uses_sharpening for name in outputs)
        self.size.visible = self.polarity.visible = counts_objects(outputs)
        self.destination.visible = not in_region

    def edges(self, by_hand: bool) -> Edges:
        return Edges("outliers" if by_hand else self.rule.value, self.threshold.value)

    def sharpening(self) -> Sharpening:
        return Sharpening(self.amount.value, self.width.value, self.base.value)

    def objects(self, outputs: Collection[str]) -> Objects | None:
        if not counts_objects(outputs):
            return None
        return Objects(self.size.numbers(), self.polarity.value or None)

    def show_recipe(self, recipe: Recipe) -> None:
        self.size.show_numbers(objects_of(recipe).size)
        self.polarity.value = objects_of(recipe).polarity or ""
        for settings in (edges_of(recipe), sharpening_of(recipe)):
            for name, value in asdict(settings).items():
                if name != "limited":  # it has no control, and stays with a loaded recipe
                    show_exactly(getattr(self, name), value)
