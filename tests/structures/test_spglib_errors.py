"""Our error is the same whether spglib fails by returning None or by raising its exception."""

import numpy as np
import pytest
from ase import Atoms

from relax._base.crystals import conventional_cell, symmetry
from relax._hosts.engines.calculator.symmetry import operations

COINCIDENT = Atoms("Cu2", [(0, 0, 0), (0, 0, 1e-6)], cell=[3, 3, 3], pbc=True)


@pytest.fixture(params=["0", "1"], autouse=True)
def error_handling(request, monkeypatch):
    monkeypatch.setenv("SPGLIB_OLD_ERROR_HANDLING", request.param)


@pytest.mark.parametrize("find", [symmetry, operations])
def test_a_failure_is_our_error(find):
    with pytest.raises(ValueError, match="check it for coincident atoms"):
        find(COINCIDENT)


def test_a_cell_without_symmetry_is_its_own_conventional_cell():
    np.testing.assert_array_equal(conventional_cell(COINCIDENT), COINCIDENT.cell)
