"""`suffix` changes a pair style only if LAMMPS has that variant of it."""

import pytest
from ase.build import bulk

from relax import properties
from relax.potentials import ForceFieldWarning, load

SHIFTED, UNSHIFTED = -0.510370, -0.587370  # For four atoms, from LAMMPS 22 Jul 2025 with OPT and OPENMP.


def energy_after(suffix, folder):
    """With a shifted style under the `suffix`, and then the same style without it."""
    (folder / "argon.lmp").write_text(
        f"units metal\nmass 1 39.948\nsuffix {suffix}\npair_style buck 6.0\npair_modify shift yes\n"
        "suffix off\npair_style buck 6.0\npair_coeff 1 1 9000 0.28 100\n"
    )
    return 4 * properties(bulk("Ar", "fcc", 5.3), load(folder / "argon.lmp")).lattice_energy


def test_a_style_without_the_variant_stays_plain(tmp_path):
    assert energy_after("opt", tmp_path) == pytest.approx(SHIFTED, abs=1e-6)


@pytest.mark.parametrize("suffix", ["omp", "hybrid opt omp"])
def test_a_variant_that_a_build_may_lack_gives_a_warning(tmp_path, suffix):
    with pytest.warns(ForceFieldWarning, match="line 7.*A build that lacks it keeps pair_modify"):
        assert energy_after(suffix, tmp_path) == pytest.approx(UNSHIFTED, abs=1e-6)
