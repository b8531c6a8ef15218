"""Long loops report here. Nothing is shown unless the command line installs a display."""

from collections.abc import Iterable, Iterator
from typing import Protocol, TypeVar

Item = TypeVar("Item")


class Display(Protocol):
    def start(self, description: str, total: int) -> int: ...
    def advance(self, task: int) -> None: ...
    def finish(self, task: int) -> None: ...


_display: Display | None = None


def show_on(display: Display | None) -> None:
    global _display
    _display = display


def tracked(items: Iterable[Item], description: str, total: int) -> Iterator[Item]:
    display = _display
    if display is None:
        yield from items
        return
    task = display.start(description, total)
    try:
        for item in items:
            yield item
            display.advance(task)
    finally:
        display.finish(task)
