"""Dataclasses that are quick to define, since start-up time counts.

Each method that `dataclass` makes is compiled at import, and these compile none. A `struct` is
equal only to itself. A `value` is compared, hashed and shown by its fields.
"""

from collections.abc import Callable
from dataclasses import MISSING, dataclass, field, fields
from operator import attrgetter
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


@dataclass_transform(frozen_default=True, field_specifiers=(field,))
def value(cls: type[Struct]) -> type[Struct]:
    made: Any = struct(cls)
    key = attrgetter(*(each.name for each in fields(made) if each.compare))
    made.__eq__ = lambda self, other: type(other) is type(self) and key(self) == key(other)
    made.__hash__ = lambda self: hash(key(self))
    made.__repr__ = lambda self: f"{cls.__name__}({key(self)!r})"
    return cls
