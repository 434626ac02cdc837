"""A host whose minimum lies on a cutoff has no harmonic response."""

import numpy as np
import pytest

from relax import relax_defect, relax_host
from relax.potentials import Buckingham, ForceField, Shell
from relax.structures import Vacancy, crystal


def magnesia(cutoff, mode, shells):
    """The third neighbours are 3.64 Å apart."""
    pairs = {
        ("Mg", "O"): Buckingham(821.6, 0.3242, cutoff=cutoff),
        ("O", "O"): Buckingham(22764, 0.149, 27.88),
    }
    return ForceField({"Mg": 2, "O": -2}, pairs, shells, 8, mode)


@pytest.mark.parametrize("shells", [{}, {"O": Shell(-2.86902, 74.92)}], ids=["rigid", "shells"])
@pytest.mark.parametrize("mode", ["shift", "truncate"])
def test_it_is_refused_with_its_pair_and_cutoff(mode, shells):
    cause = "Mg-O pairs rest on their cutoff of 3.64 Å.*Move that cutoff"
    with pytest.raises(ValueError, match=cause):
        relax_host(crystal("MgO"), magnesia(3.64, mode, shells))
    with pytest.raises(ValueError, match=cause):
        relax_defect(crystal("MgO"), Vacancy("Mg"), magnesia(3.64, mode, shells), supercell=2)


def test_a_host_just_beside_a_cutoff_is_not():
    third_neighbours = relax_host(crystal("MgO"), magnesia(3.7, "shift", {})).cell[0, 0] * np.sqrt(3) / 2
    host = relax_host(crystal("MgO"), magnesia(third_neighbours + 0.0015, "shift", {}))
    assert host.get_stress() == pytest.approx(0, abs=1e-7)
