"""The sites as a many-body term sees them, the same in a cell, a molecule and an embedded cluster."""

from dataclasses import dataclass

from .._model.forms import Array
from .._model.kinds import Kind
from .arrays import Indices


@dataclass(frozen=True, eq=False)
class Neighbourhood:
    """A finite list of m sites: first the centres, and then all others within a term's reach of them.

    A term sums the energy of each centre, which may depend on any site within its reach. It needs
    to know neither which sites are periodic images nor which are fixed.

    Attributes:
        kinds, kind: The distinct kinds of particle, and each site's (m,) index into them.
        ion: (m,) a number that only a core and its own shell share.
        x: (m, 3) in Å, where the sites were when they were listed.
        n_centres: How many of the sites are centres.
        skin: By how much a distance may change, in Å, before the sites are listed anew.
        source, n_moving: As for a `SiteSum`.
        backend: That of the calculator, for a term with compiled loops.
    """

    kinds: tuple[Kind, ...]
    kind: Indices
    ion: Indices
    x: Array
    n_centres: int
    skin: float
    source: Indices
    n_moving: int
    backend: str = "auto"
