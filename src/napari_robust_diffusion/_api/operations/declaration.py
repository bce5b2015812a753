"""How an operation declares itself. The command, the panel and the copied code follow from it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from ..._numerics import checks
from ..._numerics.engine.steps import Step
from ..._tiling.layout import Layout
from ..._tiling.progress import ProgressToken
from .method import Method


@dataclass(frozen=True)
class Setting:
    """A keyword that the user may give. It is a switch, a choice or a number."""

    name: str
    label: str  # in the panel
    help: str
    default: Any = None  # None stands for a value that is found from the image
    choices: Mapping[str, str] = field(default_factory=dict)  # each with its label
    limits: tuple[float, float] = (0, math.inf)
    is_positive: bool = False  # 0 itself is not allowed
    first_shown: Any = None  # if the panel starts at another value than the default
    is_automatic_only: bool = False  # it does not apply to a diffusion that is set by hand
    unit: str = ""  # of a number that may be given to a switch, in place of True

    @property
    def is_switch(self) -> bool:
        return isinstance(self.default, bool)

    def checked(self, value: Any) -> Any:
        if value is None and self.default is None:
            return None
        is_number = isinstance(value, Real) and not isinstance(value, bool)
        if self.is_switch and not (self.unit and is_number):
            if self.unit and not isinstance(value, bool | np.bool_):
                raise TypeError(
                    f"{self.name} must be True, False or a number of {self.unit}, not {value!r}."
                )
            return checks.flag(self.name, value)
        if self.choices:
            return checks.choice(self.name, value, self.choices)
        return checks.number(self.name, value, *self.limits, above=self.is_positive)


class Preparation:
    """A base for the operations that come before the method, and change the input that it sees.

    Each has one keyword of `denoise`, and is in a recipe only if that keyword asked for it.
    """

    kind: str
    SETTING: ClassVar[Setting]

    @classmethod
    def measured(cls, value: Any, image: Any, layout: Layout, token: ProgressToken) -> Self:
        raise NotImplementedError

    @classmethod
    def suggest(cls, image: Any, layout: Layout, token: ProgressToken) -> None:
        """Warn if the image needs this operation, which the user has left off."""

    def steps(self, channel: int, layout: Layout) -> list[Step]:
        """Return steps that write SOURCE and IMAGE, and leave the input itself in RECORDED."""
        raise NotImplementedError

    def describe(self) -> list[str]:
        raise NotImplementedError


def preparing_steps(all_of: Sequence[Preparation], channel: int, layout: Layout) -> list[Step]:
    return [step for each in all_of for step in each.steps(channel, layout)]


class Context(NamedTuple):
    """Where an operation stands: after these others, and for one frame of this layout."""

    method: Method
    layout: Layout
    preparations: Sequence[Preparation]


class Operation:
    """A base for the frozen dataclasses in a recipe. Their fields are the keys in its file."""

    kind: str
    SETTINGS: ClassVar[tuple[Setting, ...]] = ()  # each is also a field
    # If so, it has a field `channels`, which is empty until `measured` fills it.
    IS_MEASURED: ClassVar[bool] = False

    def __post_init__(self) -> None:
        for setting in self.SETTINGS:
            object.__setattr__(self, setting.name, setting.checked(getattr(self, setting.name)))

    @property
    def settings(self) -> dict[str, Any]:
        return {setting.name: getattr(self, setting.name) for setting in self.SETTINGS}

    @property
    def is_ready(self) -> bool:
        return not self.IS_MEASURED or bool(getattr(self, "channels", ()))

    def with_settings(self, keywords: Mapping[str, Any]) -> Self:
        """Take its own from these keywords. If one changes, what was measured is dropped."""
        own = {name: keywords[name] for name in self.settings.keys() & keywords.keys()}
        changed = replace(self, **own)  # type: ignore[type-var]
        if not self.IS_MEASURED or changed == self:
            return changed
        return replace(changed, channels=())  # type: ignore[type-var]

    def suited_to(self, is_by_hand: bool) -> Self:
        """Settle or refuse the settings that depend on the kind of method."""
        return self

    def measured(self, image: Any, context: Context, token: ProgressToken) -> Self:
        """Return it with all that it must know of the whole image, from a bounded sample."""
        return self

    def check(self, image: Any, context: Context, token: ProgressToken) -> None:
        """Warn if what was measured does not suit this image."""

    def steps(self, channel: int, context: Context) -> list[Step]:
        raise NotImplementedError

    def describe(self) -> list[str]:
        return []
