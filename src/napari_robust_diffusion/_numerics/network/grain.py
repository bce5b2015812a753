"""The decision on a channel's fine grain: is it noise, or is it the specimen?"""

from dataclasses import dataclass

from .. import checks


@dataclass(frozen=True)
class Reason:
    words: str
    # What a weak reason risks.
    may_lose_specimen: bool = False
    may_leave_noise: bool = False
    # A specimen that may be as sharp as a pixel is not left to the network alone.
    bounds_change: bool = False


# The keys are stored in recipes.
REASONS = {
    "keep": {
        "chosen": Reason("you chose so", bounds_change=True),
        "drawing": Reason("the image is a drawing or a mask, without noise", bounds_change=True),
        "recurs": Reason("it recurs in the next frame", bounds_change=True),
        "recurs unevenly": Reason(
            "it recurs in the next frame, but the noisiest frames keep some of their noise with it",
            may_leave_noise=True,
            bounds_change=True,
        ),
        "background": Reason("the background lacks it"),
        "shot noise": Reason("finer shot noise lies over it"),
        "no scene": Reason(
            "the image shows nothing else", may_leave_noise=True, bounds_change=True
        ),
        "network": Reason("it does not look like noise"),
        "in part": Reason("only a part of it looks like noise", may_lose_specimen=True),
    },
    "remove": {
        "chosen": Reason("you chose so"),
        "white": Reason("it is as fine as the pixels"),
        "too small": Reason("the image shows too little to judge it"),
        "changes": Reason("it changes from frame to frame while the scene stays"),
        "network": Reason("it looks like noise"),
        "unsure": Reason("it looks like noise, but it may be particles", may_lose_specimen=True),
    },
}
_UNTOLD = ("white", "unsure", "too small")


@dataclass(frozen=True)
class Grain:
    """Whether to "keep" or "remove" the grain of one component, and why."""

    decision: str
    reason: str

    def __post_init__(self) -> None:
        checks.choice("decision", self.decision, REASONS)
        checks.choice("reason", self.reason, REASONS[self.decision])

    @property
    def is_kept(self) -> bool:
        return self.decision == "keep"

    @property
    def why(self) -> Reason:
        return REASONS[self.decision][self.reason]

    @property
    def is_weak(self) -> bool:
        return self.why.may_lose_specimen or self.why.may_leave_noise

    @property
    def is_all_there_is(self) -> bool:
        return self.reason == "no scene"

    @property
    def roles(self) -> list[str]:
        """What the network is told. Without a clear decision on a grain, it judges by itself."""
        return [] if self.reason in _UNTOLD else [self.decision]

    def __str__(self) -> str:
        verb = "kept" if self.is_kept else "removed"
        return f"{verb}, because {self.why.words}"
