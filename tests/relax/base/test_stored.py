"""A new kind of result is one typed class."""

import json
import math
import pickle
from dataclasses import dataclass, field, make_dataclass
from enum import StrEnum
from typing import Annotated, Any

import numpy as np
import pytest
from numpy.typing import NDArray

from relax._base import Note, NoteKind
from relax._base.codec import NOT_STORED, STORED_IF_SET, FloatOrNaN, Shape, from_data
from relax._base.stored import Format, Stored

FAR = NoteKind("far", "{ion} moves by {distance:.1f} Å.")


class Ending(StrEnum):
    DONE = "done"


@dataclass(frozen=True)
class Part(Stored):
    _FORMAT = Format("part", [lambda content: {"weight": content["mass"]}])

    weight: float


@dataclass(frozen=True, eq=False)
class Sample(Stored):
    _FORMAT = Format("sample")
    _DERIVED = ("total",)

    converged: bool
    energy: FloatOrNaN
    count: int
    ending: Ending
    names: tuple[str, ...]
    vector: tuple[float, float]
    points: Annotated[NDArray[np.float64], Shape(None, 3)]
    indices: NDArray[np.integer[Any]] | None
    shares: dict[str, float]
    parts: list[Part]
    notes: tuple[Note, ...]
    error: float | None = None
    radius: float | None = field(default=None, metadata=STORED_IF_SET)
    cache: object = field(default=None, metadata=NOT_STORED)

    @property
    def total(self):
        return np.float64(sum(part.weight for part in self.parts))


def sample_data():
    note = FAR(ion="O", distance=np.float64(0.52))
    points = np.array([[0.0, np.nan, 2.0]])
    values = np.True_, math.nan, np.int64(2), Ending.DONE, ("a",), (1, 2.5), points, np.arange(2), {"a": 1.0}
    return Sample(*values, [Part(2.0)], (note, "plain"), cache=object()).to_dict()


def test_a_record_comes_back_from_strict_json():
    data = sample_data()
    assert json.loads(json.dumps(data, allow_nan=False)) == data
    assert data["total"] == 2 and data["notes"] == ["O moves by 0.5 Å.", "plain"]
    assert not {"radius", "cache"} & data.keys()
    read = Sample.from_dict(json.loads(json.dumps(data)))
    assert read.to_dict() == data
    assert math.isnan(read.energy) and np.isnan(read.points[0, 1]) and read.error is None
    assert read.ending is Ending.DONE and read.vector == (1, 2.5) and read.indices.dtype.kind == "i"
    assert FAR.matches(read.notes[0]) and read.notes[0].data == {"ion": "O", "distance": 0.52}
    assert Sample.from_dict(data | {"points": []}).points.shape == (0, 3)


def test_a_record_within_another_is_upgraded():
    old = {"format": "part", "version": 1, "mass": 3}
    assert Sample.from_dict(sample_data() | {"parts": [old]}).parts == [Part(3.0)]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"converged": "no"}, "'converged' must be true or false, not 'no'"),
        ({"converged": 0}, "'converged' must be true or false"),
        ({"count": 1.5}, "'count' must be a whole number"),
        ({"count": True}, "'count' must be a whole number"),
        ({"energy": "1.5"}, "'energy' must be a number"),
        ({"error": [1]}, "'error' must be a number"),
        ({"ending": "lost"}, "'ending' is not valid"),
        ({"names": "abc"}, "'names' must be a list"),
        ({"names": ["a", 1]}, r"'names\[1\]' must be text"),
        ({"notes": "abc"}, "'notes' must be a list"),
        ({"vector": [1]}, "'vector' must have 2 entries"),
        ({"vector": [1, None]}, r"'vector\[1\]' must be a number, not null"),
        ({"points": [[1, 2]]}, r"'points' must have the shape \(n, 3\)"),
        ({"points": [[1, 2, "3"]]}, "'points' must be a regular array"),
        ({"points": [[1, 2, 3], [1]]}, "'points' must be a regular array"),
        ({"indices": [0.5]}, "'indices' must be a regular array of whole numbers"),
        ({"shares": [["a", 1]]}, "'shares' must be a table"),
        ({"shares": {"a": "1"}}, r"shares\['a'\]. must be a number"),
        ({"parts": [{"format": "part", "version": 2}]}, r"'parts\[0\].weight' is missing"),
        ({"parts": [{"format": "part", "version": 3}]}, r"'parts\[0\]'.*upgrade minim-relax"),
        ({"enrgy": 1}, "'enrgy' is unknown"),
    ],
)
def test_a_wrong_field_is_refused_by_name(change, message):
    with pytest.raises(ValueError, match=f"The data is damaged: its field .*{message}"):
        Sample.from_dict(sample_data() | change)


def test_a_lost_field_does_not_take_its_default():
    data = sample_data()
    del data["error"]
    with pytest.raises(ValueError, match="'error' is missing"):
        Sample.from_dict(data)


def test_notes_that_differ_only_in_numbers_share_a_topic():
    note = pickle.loads(pickle.dumps(FAR(ion="O", distance=1)))
    assert note.topic == FAR(ion="O", distance=2.0).topic != FAR(ion="Zr", distance=1).topic


def test_a_table_is_checked_in_every_record_that_has_its_type():
    for name in ("First", "Second"):
        kind = make_dataclass(name, [("counts", dict[str, list[bool]])])
        with pytest.raises(ValueError, match="'counts' must be a table"):
            from_data({"counts": [1]}, kind)
