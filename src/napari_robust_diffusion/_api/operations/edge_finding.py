"""The operation that finds the edges of the denoised image."""

from dataclasses import dataclass, replace
from typing import Literal, Self

from ..._numerics.engine.steps import Step
from .declaration import Context, Operation, Setting


@dataclass(frozen=True)
class Edges(Operation):
    rule: str | None = None
    threshold: float = 1.0
    kind: Literal["edges"] = "edges"

    SETTINGS = (
        Setting(
            "rule",
            "Edges as",
            "Thin lines lie where the slope stands out of the noise. Black's outliers are both "
            "sides of each large difference.",
            choices={"thin": "Thin lines", "outliers": "Outliers"},
            first_shown="thin",
            is_automatic_only=True,
        ),
        Setting(
            "threshold",
            "Edge threshold",
            "Above 1, only stronger edges are kept.",
            default=1.0,
            limits=(0, 1000),
            is_positive=True,
        ),
    )

    def suited_to(self, is_by_hand: bool) -> Self:
        if is_by_hand and self.rule == "thin":
            raise ValueError(
                "rule='thin' needs the noise model of the automatic filter. "
                "Leave out the keywords of diffuse, or use rule='outliers'."
            )
        return replace(self, rule=self.rule or ("outliers" if is_by_hand else "thin"))

    def steps(self, channel: int, context: Context) -> list[Step]:
        method, layout = context.method, context.layout
        channel %= len(method.channels)
        return [method.edge_step(channel, layout, str(self.rule), self.threshold)]

    def describe(self) -> list[str]:
        return [f"edges: {self.rule}, threshold {self.threshold:g}"]
