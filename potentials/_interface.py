"""All that the workflows in `relax` take from this package, beyond its public names."""

from ._lattice.compliance import ConvolvedCompliance, IndefiniteError
from ._lattice.dynamics import LatticeDynamics, check_range, soft_mode
from ._lattice.green import GreensFunction, needed_span
from ._lattice.lattice import NO_SITES, Lattice, Sites
from ._lattice.recognition import recognise
from ._lattice.steps import CutoffSteps
from ._model.forms import Array
from ._model.ion_types import species_named, species_of
from ._model.schema import fingerprint_of
from ._model.term_parameters import TermParameters
from ._sums.arrays import VOIGT, Indices
from ._sums.contributions import SiteSum
from ._sums.neighbours import find_neighbours
from ._surfaces.calculator import along_path, relaxed_positions
from ._surfaces.cell import CellSurface
from ._surfaces.cluster import ClusterSurface
from ._surfaces.cluster_calculator import ClusterCalculator
from ._surfaces.embedding import Embedded, check_size, frozen, mott_littleton
from ._system.molecules import BondWatch, angles_go_by_cutoffs, bonded_species, changed_bond, find_molecules
from ._system.particles import Particles
from ._system.shells import eliminate
from ._system.surface import EnergySurface, SurfaceKinks
from ._terms.coulomb import COULOMB
from ._terms.registry import TERMS

__all__ = [
    "COULOMB",
    "NO_SITES",
    "TERMS",
    "VOIGT",
    "Array",
    "BondWatch",
    "CellSurface",
    "ClusterCalculator",
    "ClusterSurface",
    "ConvolvedCompliance",
    "CutoffSteps",
    "Embedded",
    "EnergySurface",
    "GreensFunction",
    "IndefiniteError",
    "Indices",
    "Lattice",
    "LatticeDynamics",
    "Particles",
    "SiteSum",
    "Sites",
    "SurfaceKinks",
    "TermParameters",
    "along_path",
    "angles_go_by_cutoffs",
    "bonded_species",
    "changed_bond",
    "check_range",
    "check_size",
    "eliminate",
    "find_molecules",
    "find_neighbours",
    "fingerprint_of",
    "frozen",
    "mott_littleton",
    "needed_span",
    "recognise",
    "relaxed_positions",
    "soft_mode",
    "species_named",
    "species_of",
]
