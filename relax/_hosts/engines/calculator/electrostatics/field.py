"""A crystal's response to an electric field, from the forces alone of a calculator with fixed charges.

No field can be applied, so one is made inside a column of the crystal that is long along a direction n. Far
from what disturbs it, the field E lies along n, and an ion with the Born charge Z feels the force Zᵀn E.

- A vacancy leaves a uniform background, so E rises along the column by 4πC q/(V n·ε∞·n) per Å.
- A shifted plane of ions is a sheet of dipoles, whose field is uniform. The two together give Z and ε∞.
- The net force on a cell in the rising field is the slope of the piezoelectric stress at fixed ions.

C is Coulomb's constant, q the missing ion's charge and V the column's volume.
"""

from dataclasses import dataclass

import numpy as np
from ase import Atoms
from scipy.linalg import orth

from .....potentials._interface import COULOMB, VOIGT, Array
from ....bulk import COULOMB_PER_SQUARE_METRE, VOIGT_STRAINS
from ....force_constants import probing_directions
from ..cell import CellEnthalpy, Curvatures
from ..driver import Driver, strained
from ..noise import difference_step
from ..symmetry import operations
from .column import CrystalColumn, columns

_STRAIN = 3e-3  # What it changes is well above the error of an Ewald sum, and still linear.
_SLIGHT_STRAIN = 1e-4  # Over this, a tensor's change with strain is its slope.
_NEW_DIRECTION = 0.05  # A normal that adds less than this to those before would only magnify errors.


@dataclass(frozen=True, eq=False)
class FieldResponse:
    """The `static_dielectric` (3, 3), `piezoelectric` (3, 6) and `elastic` (6, 6) tensors of `Properties`."""

    static_dielectric: Array
    piezoelectric: Array
    elastic: Array


@dataclass(frozen=True, eq=False)
class _Along:
    """n·ε∞·n, each ion's Zᵀn (n, 3) in e, and n·e·n (3,) in e/Å² with the ions held, for a `normal` n."""

    normal: Array
    dielectric: float
    born: Array
    piezoelectric: Array


class FieldProbe:
    """Measures a `primitive` cell whose ions have fixed `charges` (n,) in e, and that cell under strain."""

    def __init__(self, driver: Driver, primitive: Atoms, charges: Array) -> None:
        self._driver = driver
        self._primitive = primitive
        self._charges = charges
        # The weakest anion and cation disturb the crystal least.
        anion = int(np.where(charges < 0, charges, -np.inf).argmax())
        cation = int(np.where(charges > 0, charges, np.inf).argmin())
        # Every strained crystal gets the same columns, so that their errors cancel in a slope.
        self._columns = list(zip(columns(primitive, anion), columns(primitive, cation), strict=True))

    def response(self, primitive: Atoms, curvatures: Curvatures) -> FieldResponse:
        """That of the cell, strained or not, whose ions respond by its `curvatures`."""
        optical, born, clamped = self._with_ions_held(primitive)
        volume = primitive.cell.volume
        dielectric = optical + 4 * np.pi * COULOMB / volume * born.T @ curvatures.compliance @ born
        piezoelectric = clamped + born.T @ curvatures.internal_strain / volume
        return FieldResponse(dielectric, piezoelectric * COULOMB_PER_SQUARE_METRE, curvatures.elastic)

    def _with_ions_held(self, primitive: Atoms) -> tuple[Array, Array, Array]:
        """ε∞ (3, 3), the forces (3n, 3) of a unit field, and the piezoelectric tensor (3, 6) in e/Å²."""
        group = operations(primitive)
        found: list[_Along] = []
        for of_anion, of_cation in self._columns:
            normals = [each.normal for each in found]
            equivalent_normals = group.rotations @ of_anion.normal(primitive)
            if _rank([*normals, *equivalent_normals]) == _rank(normals):  # This column would add nothing.
                continue
            along = self._along(primitive, of_anion, of_cation)
            for rotation, images in zip(group.rotations, group.images, strict=True):
                born = along.born[np.argsort(images)] @ rotation.T
                found.append(
                    _Along(rotation @ along.normal, along.dielectric, born, rotation @ along.piezoelectric)
                )
        normals = [each.normal for each in found]
        from_squares = np.linalg.pinv(_squares(normals))
        optical = (from_squares @ [each.dielectric for each in found]).reshape(3, 3)
        born = (np.linalg.pinv(normals) @ [each.born.ravel() for each in found]).T
        # s[i, j, a] = (e[i, a, j] + e[j, a, i])/2, which gives e since that is symmetric in its last two.
        s = (from_squares @ [each.piezoelectric for each in found]).reshape(3, 3, 3)
        clamped = s + np.einsum("iaj->ija", s) - np.einsum("jai->ija", s)
        return optical, born, clamped.reshape(3, 9) @ VOIGT_STRAINS

    def _along(self, primitive: Atoms, of_anion: CrystalColumn, of_cation: CrystalColumn) -> _Along:
        """From four calls in one column, which is disturbed at an anion or at a cation."""
        normal = of_anion.normal(primitive)
        minus = self._charges[of_anion.ion]
        plus = self._charges[of_cation.ion]
        anion_lines = np.array(of_anion.forces_of_vacancy(self._driver, primitive))
        cation_lines = np.array(of_cation.forces_of_vacancy(self._driver, primitive))
        # Shells add a force in q²: a rising field pulls on the dipoles that it induces. This mean has none.
        per_charge = (plus * anion_lines / minus - minus * cation_lines / plus) / (plus - minus)
        screened_born, offsets = per_charge / (4 * np.pi * COULOMB)

        field = 4 * np.pi * COULOMB * screened_born[of_anion.ion] @ normal
        born = of_anion.forces_of_shift(self._driver, primitive) / field
        dielectric = float((born * screened_born).sum() / np.square(screened_born).sum())
        piezoelectric = -dielectric * offsets.sum(axis=0) / primitive.cell.volume
        return _Along(normal, dielectric, dielectric * screened_born, piezoelectric)

    def under_strain(
        self, unstrained: FieldResponse, curvatures: Curvatures, pressure: float, noise: float
    ) -> list[tuple[Array, FieldResponse]]:
        """Each of the six Voigt strains (3, 3), made slight, and the response under it.

        The slopes are central differences, along as few strains as symmetry allows: one in a cubic crystal.
        """
        rotations = operations(self._primitive).rotations

        def orbit(strain: Array) -> Array:
            return np.asarray(rotations @ strain.reshape(3, 3) @ rotations.transpose(0, 2, 1)).reshape(-1, 9)

        def tensors_under(strain: Array) -> list[Array]:
            atoms = self._primitive.copy()
            voigt = np.linalg.pinv(VOIGT_STRAINS) @ strain
            atoms.positions += (curvatures.internal_strain @ voigt).reshape(-1, 3)
            atoms = strained(atoms, strain.reshape(3, 3))
            own = CellEnthalpy(self._driver, atoms, pressure).curvatures(difference_step(noise))
            return _cartesian(self.response(atoms, own))

        # Each of the three tensors under each of the six strains, starting from its unstrained value.
        tensors = [np.array([tensor] * 6) for tensor in _cartesian(unstrained)]
        for direction in probing_directions(orbit, orth(VOIGT_STRAINS)):
            length = _STRAIN / np.linalg.norm(direction)
            ahead = tensors_under(length * direction)
            behind = tensors_under(-length * direction)
            shares = _SLIGHT_STRAIN * orbit(direction) @ VOIGT_STRAINS  # Of each image in each strain.
            for tensor, high, low in zip(tensors, ahead, behind, strict=True):
                slopes = [_rotated((high - low) / (2 * length), rotation) for rotation in rotations]
                tensor += np.tensordot(shares, slopes, (0, 0))
        strains = _SLIGHT_STRAIN * VOIGT_STRAINS.T.reshape(6, 3, 3)
        responses = [_in_voigt(*own) for own in zip(*tensors, strict=True)]
        return list(zip(strains, responses, strict=True))


def _squares(normals: list[Array]) -> Array:
    """(m, 9) n ⊗ n."""
    return np.reshape([np.outer(normal, normal) for normal in normals], (-1, 9))


def _rank(normals: list[Array]) -> int:
    """How many of a symmetric tensor's six components follow from its values along these directions."""
    return int(np.linalg.matrix_rank(_squares(normals), tol=_NEW_DIRECTION)) if normals else 0


def _cartesian(response: FieldResponse) -> list[Array]:
    """The three tensors with two, three and four Cartesian indices."""
    return [
        response.static_dielectric,
        response.piezoelectric[:, VOIGT],
        response.elastic[VOIGT][:, :, VOIGT],
    ]


def _in_voigt(dielectric: Array, piezoelectric: Array, elastic: Array) -> FieldResponse:
    """The inverse of `_cartesian`."""
    elastic = VOIGT_STRAINS.T @ elastic.reshape(9, 9) @ VOIGT_STRAINS
    return FieldResponse(dielectric, piezoelectric.reshape(3, 9) @ VOIGT_STRAINS, elastic)


def _rotated(tensor: Array, rotation: Array) -> Array:
    """A Cartesian tensor with each of its indices turned by a `rotation` (3, 3)."""
    for _ in range(tensor.ndim):
        tensor = np.tensordot(tensor, rotation, (0, 1))
    return tensor
