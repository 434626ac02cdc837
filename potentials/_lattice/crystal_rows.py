"""The particles of a defect cell, laid out on the sites of the crystal that underlies it."""

import math

import numpy as np

from .._model.forms import Array
from .._sums.arrays import Indices, sum_rows
from .._system.particles import Particles
from .recognition import RecognisedCrystal


class CrystalRows:
    """Rows for `particles` at `x` (n, 3) in a reduced `cell`, whose atoms nearly form a `crystal`.

    There is a row for each particle of the perfect crystal, cell by cell, whether it is there or not.
    Then there is one for each interstitial.

    Attributes:
        basis: The b particles of a unit cell, with the commonest species on each site.
        sites: (b, 3) their positions in Å.
        n_sites, n_rows: The number of rows without the interstitials', and with them.
        interstitials: The atoms that are on no site.
        extra_shells: The shells that the perfect crystal has no place for. Each shares the row of its core.
        row: (n,) the row of each particle.
    """

    def __init__(self, particles: Particles, x: Array, cell: Array, crystal: RecognisedCrystal) -> None:
        self.particles = particles
        self.x = x.copy()
        self.cell = cell
        self.crystal = crystal
        self.basis = Particles(particles.model, _commonest_species(particles, crystal))

        place = _places_in_basis(particles, crystal, self.basis)
        has_place = place >= 0
        # A shell's site lies off its core's by the mean over the cells.
        off_core = x - x[particles.owner]
        total_offsets = sum_rows(place[has_place], off_core[has_place], len(self.basis))
        counts = np.bincount(place[has_place], minlength=len(self.basis))
        self.sites: Array = crystal.sites[self.basis.owner] + total_offsets / np.maximum(counts, 1)[:, None]

        without_place = np.flatnonzero(~has_place)
        self.interstitials = without_place[without_place < particles.n_atoms]
        self.extra_shells = without_place[without_place >= particles.n_atoms]
        self.n_sites = math.prod(crystal.shape) * len(self.basis)
        self.n_rows = self.n_sites + len(self.interstitials)
        self.row = crystal.cell[particles.owner] * len(self.basis) + place
        self.row[self.interstitials] = np.arange(self.n_sites, self.n_rows)
        self.row[self.extra_shells] = self.row[particles.owner[self.extra_shells]]

    def core_rows(self) -> Indices:
        """(cells, atoms of the basis) the rows of the perfect crystal's cores."""
        return np.arange(self.n_sites).reshape(-1, len(self.basis))[:, : self.basis.n_atoms]

    def interstitial_rows(self) -> Indices:
        """The rows that follow those of the sites."""
        return np.arange(self.n_sites, self.n_rows)


def _commonest_species(particles: Particles, crystal: RecognisedCrystal) -> list[str]:
    """That of each site of the unit cell."""
    core_kinds = particles.kind[: particles.n_atoms]
    species = []
    for site in range(len(crystal.sites)):
        commonest = np.bincount(core_kinds[crystal.site == site]).argmax()
        species.append(particles.kinds[commonest].species)
    return species


def _places_in_basis(particles: Particles, crystal: RecognisedCrystal, basis: Particles) -> Indices:
    """(n,) the particle of the `basis` that each particle stands for, or −1."""
    shell_of_site = np.full(basis.n_atoms, -1)
    shell_of_site[basis.shell_owner] = np.arange(basis.n_atoms, len(basis))
    site_of_core = crystal.site[particles.shell_owner]
    of_shells = np.where(site_of_core >= 0, shell_of_site[site_of_core], -1)
    return np.concatenate([crystal.site, of_shells])
