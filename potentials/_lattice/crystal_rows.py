"""The particles of a defect cell, laid out on the sites of the crystal that underlies it."""

import math

import numpy as np

from .._model.forms import Array
from .._sums.arrays import sum_rows
from .._system.particles import Particles
from .recognition import RecognisedCrystal


class CrystalRows:
    """Rows for `particles` at `x` (n, 3) in a reduced `cell`, whose atoms nearly form a `crystal`.

    There is a row for each particle of the perfect crystal, cell by cell, whether it is there or not.
    Then there is one for each stray: an atom that is on no site.

    Attributes:
        basis: The b particles of a unit cell, with the commonest species on each site.
        sites: (b, 3) their positions in Å.
        n_sites, n_rows: The number of rows without the strays', and with them.
        strays: The atoms that are on no site.
        riders: The shells that have no site, and share the row of their core.
        row: (n,) the row of each particle.
    """

    def __init__(self, particles: Particles, x: Array, cell: Array, crystal: RecognisedCrystal) -> None:
        self.particles, self.x, self.cell, self.crystal = particles, x.copy(), cell, crystal
        n_atoms, cores = particles.n_atoms, particles.kind[: particles.n_atoms]
        commonest = (np.bincount(cores[crystal.site == site]).argmax() for site in range(len(crystal.sites)))
        self.basis = basis = Particles(particles.model, [particles.kinds[kind].species for kind in commonest])

        # Each particle's place in the basis, or −1. The last entry of `shell_of` serves the strays.
        shell_of = np.full(basis.n_atoms + 1, -1)
        shell_of[basis.shell_owner] = np.arange(basis.n_atoms, len(basis))
        place = np.concatenate([crystal.site, shell_of[crystal.site[particles.shell_owner]]])
        placed = place >= 0
        # A shell's site lies off its core's by the mean over the cells.
        offsets = sum_rows(place[placed], (x - x[particles.owner])[placed], len(basis))
        counts = np.bincount(place[placed], minlength=len(basis))
        self.sites: Array = crystal.sites[basis.owner] + offsets / np.maximum(counts, 1)[:, None]

        self.strays, self.riders = (
            np.flatnonzero(~placed[:n_atoms]),
            n_atoms + np.flatnonzero(~placed[n_atoms:]),
        )
        self.n_sites = math.prod(crystal.shape) * len(basis)
        self.n_rows = self.n_sites + len(self.strays)
        self.row = crystal.cell[particles.owner] * len(basis) + place
        self.row[self.strays] = np.arange(self.n_sites, self.n_rows)
        self.row[self.riders] = self.row[particles.owner[self.riders]]
