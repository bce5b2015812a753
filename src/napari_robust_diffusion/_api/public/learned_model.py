"""The learned edge-stopping functions that users keep."""

from dataclasses import dataclass

from ..._numerics.learning.curves import LearnedCurve
from ..._numerics.learning.learned import Learned
from ..recipes.storage import Format, StrPath

_FORMAT = Format(Learned, "model", version=1)


@dataclass(frozen=True, repr=False)
class Model:
    """Edge-stopping functions from `learn`. Pass the model to `diffuse` as `edge_stop`."""

    _learned: Learned

    @property
    def scheme(self) -> str:
        return self._learned.scheme

    @property
    def functions(self) -> dict[str, LearnedCurve]:
        """The curves by direction or eigenvalue, and "noise". Each has rho, psi and g."""
        learned = self._learned
        return {each.name: each.curve for each in (*learned.statistics, learned.noise) if each}

    def save(self, path: StrPath, *, overwrite: bool = False) -> None:
        _FORMAT.save(self._learned, path, overwrite)

    @staticmethod
    def load(path: StrPath) -> "Model":
        return Model(_FORMAT.load(path))

    def __repr__(self) -> str:
        learned = self._learned
        lines = [f"Model for the {learned.scheme} scheme in {learned.dimensions}-D"]
        for each in filter(None, (*learned.statistics, learned.noise)):
            fit = each.mixture
            lines.append(
                f"{each.name}: w {fit.weight:.2f}, t {fit.degree:.2f}, σ₁ {fit.sigma1:.3g}, "
                f"σ₂ {fit.sigma2:.3g}; scale {each.curve.scale:.3g}"
            )
        if learned.iterations is not None:
            lines.append(
                f"{learned.iterations} iterations, data weight {learned.data_weight:g}"
                + (", curves refined on the pair" if learned.refined else "")
            )
        return "\n  ".join(lines)


def learned_in(model: Model) -> Learned:
    """Return a model's contents, which are hidden from its users."""
    return model._learned
