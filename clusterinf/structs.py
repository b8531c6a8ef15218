"""Dataclasses that are quick to define, since start-up time counts.

Each method that `dataclass` makes is compiled at import. These have only `__init__`, which is not
compiled, so their objects are equal only to themselves. A class whose values are compared stays a
`dataclass`.
"""

from collections.abc import Callable
from dataclasses import MISSING, dataclass, field, fields
from typing import Any, TypeVar, dataclass_transform

Struct = TypeVar("Struct")


def _initialiser(cls: Any) -> Callable[..., None]:
    names = [each.name for each in fields(cls)]
    expected = set(names)
    defaults = {each.name: each.default for each in fields(cls) if each.default is not MISSING}
    factories = [
        (each.name, each.default_factory)
        for each in fields(cls)
        if each.default_factory is not MISSING
    ]

    def initialise(self: Any, /, *ordered: Any, **named: Any) -> None:
        given = dict(zip(names, ordered, strict=False), **named)
        state = defaults | given | {name: make() for name, make in factories if name not in given}
        if state.keys() != expected or len(given) != len(ordered) + len(named):
            raise TypeError(f"{cls.__name__} takes {', '.join(names)}")
        vars(self).update(state)

    return initialise


@dataclass_transform(eq_default=False, field_specifiers=(field,))
def struct(cls: type[Struct]) -> type[Struct]:
    cls.__doc__ = cls.__doc__ or cls.__name__  # or one is made from the signature, which is slow
    dataclass(init=False, eq=False, repr=False)(cls)
    cls.__init__ = _initialiser(cls)  # type: ignore[method-assign]
    return cls


@dataclass_transform(eq_default=False, frozen_default=True, field_specifiers=(field,))
def frozen_struct(cls: type[Struct]) -> type[Struct]:
    """mypy refuses to let a field be set."""
    return struct(cls)
