"""Messages that know their channel and their advice, so that the panel can use its own words."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self


@dataclass(frozen=True)
class Place:
    """The channel that a message is about, if the image has several."""

    channel: int | None = None

    def __str__(self) -> str:
        return "" if self.channel is None else f" in channel {self.channel}"


@dataclass(frozen=True)
class Advice:
    """A keyword to give, with its value if that is known; or a function to call."""

    keyword: str
    value: bool | str | None = None
    is_function: bool = False

    def __str__(self) -> str:
        flag = f"--{self.keyword.replace('_', '-')}"
        if self.is_function:
            return self.keyword
        if self.value is None:
            return f"{self.keyword}=, {flag}"
        option = flag if self.value is True else f"{flag} {self.value}"
        return f"{self.keyword}={self.value!r}, {option}"


class Notice(str):
    """The text of a warning or an error, which keeps the template and the values that made it."""

    template: str
    values: dict[str, Any]

    def __new__(cls, template: str, /, **values: Any) -> Self:
        notice = super().__new__(cls, template.format(**values) if values else template)
        notice.template = template
        notice.values = values
        return notice

    def __str__(self) -> str:
        """Return itself, so that `str` of a warning or of an error still gives the notice."""
        return self

    def parts(self, kind: type) -> list[Any]:
        return [value for value in self.values.values() if isinstance(value, kind)]

    def worded(self, word: Callable[[Any], Any]) -> str:
        """Return the text with each value replaced by what `word` gives for it."""
        if not self.values:
            return self.template
        return self.template.format(**{name: word(value) for name, value in self.values.items()})
