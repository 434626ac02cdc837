"""Directions have the indices of the standard cell, whichever cell describes the crystal."""

import numpy as np
import pytest
from ase.build import make_supercell

from relax._base.crystals import direction_indices, direction_text
from relax.structures import crystal

SKEWED = [[1, 1, 0], [0, 1, 1], [1, 0, 1]]


@pytest.mark.parametrize(
    ("name", "given", "expected"),
    [
        ("Fe", (0, -1, 0), "[100]"),
        ("Fe", (0, 1, -1), "[110]"),
        ("MgO", (-1, 2, 1), "[211]"),
        ("MgO", (1, 1.03, -0.98), "[111]"),
        ("t-ZrO2", (0, 0, -1), "[001]"),
        ("t-ZrO2", (0, -1, 1), "[101]"),
        ("Ti", (1, 1, 0), "[100]"),
        ("Ti", (1, -1, 0), "[210]"),
        ("Al2O3", (0, 0, -1), "[001]"),
        ("Al2O3", (2, 1, 1), "[211]"),
        ("m-ZrO2", (1, 0, 1), "[101]"),
        ("m-ZrO2", (-1, 0, 1), "[10-1]"),
        ("m-ZrO2", (0, -1, 1), "[011]"),
    ],
)
def test_a_direction_does_not_depend_on_the_cell(name, given, expected):
    standard = crystal(name)
    other = make_supercell(standard, SKEWED)
    other.rotate(40, (1, 2, 3), rotate_cell=True)
    turned_standard_cell = np.linalg.solve(SKEWED, other.cell.array)
    assert direction_text(direction_indices(standard, given @ standard.cell.array)) == expected
    assert direction_text(direction_indices(other, given @ turned_standard_cell)) == expected


def test_no_vector_has_no_direction():
    with pytest.raises(ValueError, match="no direction"):
        direction_indices(crystal("Fe"), np.zeros(3))
