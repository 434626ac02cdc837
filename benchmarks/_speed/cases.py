"""What is relaxed, by whom, and against which target."""

from dataclasses import dataclass
from math import prod

ASE = ("LBFGS", "PreconLBFGS", "BFGSLineSearch", "FIRE2", "BFGS", "RFO")
UNTUNED = ("LBFGS", "BFGS", "BFGSLineSearch", "RFO", "FIRE2")  # Also run with ASE's defaults, on the cluster.
OTHERS = ("L-BFGS-B", "trust-krylov", "Sella")
LAMMPS = tuple(f"LAMMPS-{style}-{k}" for style in ("fire", "cg", "hftn") for k in ("pppm", "ewald"))
# Their cost grows faster than that of the best peers: as N² or N³ with a dense Hessian, as N^1.5 with Ewald.
STEEP = ("BFGSLineSearch", "BFGS", "RFO", "Sella", *(name for name in LAMMPS if name.endswith("ewald")))
OURS = ("MINIM", "relax_defect", "command")
BACKENDS = ("numba", "numpy")


@dataclass(frozen=True)
class System:
    """A vacancy in a host under a model."""

    host: str
    model: str
    site: str
    atoms_per_cell: int


ZIRCONIA = System("m-ZrO2", "pedone2006", "O1", 12)
ARGON = System("Ar", "argon", "Ar", 4)


@dataclass(frozen=True)
class Case:
    """One race. ``entries`` are (contestant, backend), ours first and then the likely best peer.

    ``repeats`` is None for the 70-ion cluster. ``rivals`` are the peers that the target refers to, and
    ``factor`` is how many times faster than the best of them we should be.
    """

    name: str
    system: System
    repeats: tuple[int, int, int] | None
    fmax: float
    entries: tuple[tuple[str, str], ...]
    rivals: tuple[str, ...] = ()
    factor: float = 1.0
    embedding: str = "frozen"

    @property
    def atoms(self) -> int:
        return 70 if self.repeats is None else prod(self.repeats) * self.system.atoms_per_cell - 1


def _same_calculator(name: str, repeats: tuple[int, int, int] | None, backend: str, factor: float) -> Case:
    defaults = () if repeats else (f"{name}-default" for name in UNTUNED)
    entries = tuple((contestant, backend) for contestant in ("MINIM", *ASE, *defaults, *OTHERS))
    return Case(f"{name}-{backend}", ZIRCONIA, repeats, 1e-6, entries, ASE, factor)


def _against_lammps(n: int, digits: int, factor: float) -> Case:
    entries = (*(("relax_defect", backend) for backend in BACKENDS), *((name, "auto") for name in LAMMPS))
    name = f"lammps-{12 * n**3 - 1}-1e-{digits}"
    return Case(name, ZIRCONIA, (n, n, n), 10.0**-digits, entries, LAMMPS, factor)


def _alone(name: str, system: System, repeats: tuple[int, int, int]) -> Case:
    return Case(name, system, repeats, 1e-6, (("relax_defect", "numba"),))


def _command(embedding: str) -> Case:
    entries = (("command", "auto"), ("command", "numpy"))
    return Case(f"command-{embedding}", ZIRCONIA, None, 1e-6, entries, embedding=embedding)


CASES = (
    *(_same_calculator("cluster", None, backend, 10) for backend in BACKENDS),
    _command("frozen"),
    _command("mott-littleton"),
    *(_against_lammps(n, digits, factor) for n, factor in ((4, 3), (6, 5)) for digits in (3, 6)),
    *(_same_calculator(f"plain-{12 * n**3 - 1}", (n, n, n), "numba", 2) for n in (3, 4, 6)),
    *(_same_calculator(f"plain-{12 * n**3 - 1}", (n, n, n), "numpy", 2) for n in (3, 6)),
    # Each large cell has ten times the unit cells of the small one before it.
    _alone("ionic-2159", ZIRCONIA, (5, 6, 6)),
    _alone("ionic-21599", ZIRCONIA, (10, 12, 15)),
    _alone("lj-5279", ARGON, (10, 11, 12)),
    _alone("lj-52799", ARGON, (22, 24, 25)),
)
