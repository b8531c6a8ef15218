"""A struct takes its arguments as a dataclass would."""

import pickle
from dataclasses import field, replace

import pytest

from clusterinf.structs import struct, value


@struct
class Base:
    first: int
    second: str = "b"


@struct
class Child(Base):
    own: list = field(default_factory=list)


def test_fields_come_by_position_by_name_or_by_default():
    assert vars(Child(1)) == {"first": 1, "second": "b", "own": []}
    assert vars(Child(1, "c", own=[2])) == {"first": 1, "second": "c", "own": [2]}
    assert Child(1).own is not Child(1).own
    copied = pickle.loads(pickle.dumps(replace(Child(1, own=[2]), first=3)))
    assert vars(copied) == {"first": 3, "second": "b", "own": [2]}


@pytest.mark.parametrize(
    ("ordered", "named"), [((), {}), ((1, "b", 3), {}), ((1,), {"first": 1}), ((1,), {"own": []})]
)
def test_missing_spare_doubled_and_unknown_fields_are_refused(ordered, named):
    with pytest.raises(TypeError, match="Base takes first, second"):
        Base(*ordered, **named)


@value
class Word:
    spelling: str = field(compare=False)
    meaning: str


@value
class Phrase:
    meaning: str


def test_values_are_equal_by_their_class_and_compared_fields():
    assert len({Word("a", "x"), Word("b", "x")}) == 1
    assert Word("a", "x") != Word("a", "y")
    assert Word("a", "x") != Phrase("x") != "x"
