"""The errors that say that a structure has no energy."""

COINCIDENT = 1e-6  # Å. Two atoms that are closer were put at the same place.


class CollapseError(ValueError):
    """Ions have fallen into each other or the cell has shrunk to nothing, so there is no energy to give.

    It is raised for two atoms that coincide, for a cell with under 0.2 Å³ per atom or that repeats within
    0.3 Å, and for a density beyond the table of an embedding energy. It is a `ValueError`.
    """

    collapsed = True  # A minimiser takes this as a rejected trial point.


class ShellRunawayError(CollapseError):
    """A shell has no stable position near its core: it moves over 1 Å away, or falls over a barrier."""


class BondError(ValueError):
    """The bonds of a structure do not make the molecules that its model describes."""
