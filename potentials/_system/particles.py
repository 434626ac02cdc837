"""The cores and shells that a model puts on a list of atoms."""

from collections.abc import Iterable
from itertools import compress

import numpy as np

from .._model import ForceField
from .._model.forms import Array
from .._model.ion_types import species_named
from .._model.kinds import kinds_of
from .._sums.arrays import Mask
from .._sums.long_range import LongRange, Split
from .._sums.pairs import PairList
from .._terms.registry import Terms


class Particles:
    """N cores in the order of the atoms `symbols`, then the shells in the same order: n particles in all.

    Making them refuses a species that the model lacks, and warns of a missing pair potential.

    Attributes:
        symbols: The ion type of each atom, as the model names it.
        kinds: The distinct kinds of particle.
        kind: (n,) index into `kinds`.
        charges: (n,) in e.
        owner: (n,) the atom to which each particle belongs.
        n_atoms: N.
        shell_owner: (n − N,) the atom, and so the core, of each shell.
        terms: All that acts between them.
    """

    def __init__(self, model: ForceField, symbols: Iterable[str]) -> None:
        names = list(symbols)
        species = {name: species_named(model, name) for name in sorted(set(names))}
        self.model = model
        self.symbols = [species[name] for name in names]
        self.kinds = tuple(kind for symbol in sorted(set(self.symbols)) for kind in kinds_of(model, symbol))
        core_of = {kind.species: index for index, kind in enumerate(self.kinds) if not kind.shell}
        cores = np.array([core_of[symbol] for symbol in self.symbols], dtype=np.intp)
        polarisable = np.array([kind.species in model.shells for kind in self.kinds], dtype=bool)
        self.n_atoms = len(self.symbols)
        self.shell_owner = np.flatnonzero(polarisable[cores])
        self.owner = np.concatenate([np.arange(self.n_atoms), self.shell_owner])
        # In `kinds` a shell follows its core.
        self.kind = np.concatenate([cores, cores[self.shell_owner] + 1])
        self.charges: Array = np.array([kind.charge for kind in self.kinds], dtype=float)[self.kind]
        self.terms = Terms(model, self.kinds)

    def __len__(self) -> int:
        return len(self.kind)

    def of_atoms(self, chosen: Mask) -> "Particles":
        """Those of the `chosen` (N,) atoms alone."""
        return Particles(self.model, compress(self.symbols, chosen))

    def charges_in(self, potential: LongRange) -> Array:
        """(n,) the q of each particle in a long-range potential."""
        return np.array([potential.charge(kind) for kind in self.kinds], dtype=float).take(self.kind)

    def core_shell_pairs(self, split: Split | None) -> PairList | None:
        """The pairs of each core with its own shell, if there are any."""
        if not len(self.shell_owner):
            return None
        shells = np.arange(self.n_atoms, len(self))
        return PairList(self.terms.within_ions(split), self.kinds, self.kind, self.shell_owner, shells)
