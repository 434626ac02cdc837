"""Which hops a migration computes: those that matter, those of unlike atoms, and one that is asked for.

The barriers of the metals are reference values for the same tables, at the default size.
"""

import json
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
from ase import Atoms
from matplotlib.figure import Figure

from relax import MigrationResult
from relax._cli import main
from relax.potentials import load
from relax.report import plot_arrhenius
from relax.structures import Interstitial, Substitution, Vacancy

from .helpers import Counting, migrate

pytestmark = pytest.mark.filterwarnings("ignore:A saddle is nearly flat")
needs_tables = pytest.mark.skipif(not find_spec("lammps"), reason="the potential files come with LAMMPS")

ARGON = ("Ar", Vacancy(0), "argon")
SMALL = {"radius": 4.0, "embedding": "frozen"}


@pytest.fixture(autouse=True)
def no_drawing(monkeypatch):
    monkeypatch.setattr(Figure, "savefig", lambda figure, path, **options: Path(path).touch())


def table(name):
    return load(Path(find_spec("lammps").origin).parent / "share" / "lammps" / "potentials" / name)


@needs_tables
def test_a_solute_exchanges_with_its_vacancy():
    paths = migrate("Cu", [Vacancy("Cu"), Substitution("Cu", "Ni")], table("CuNi.eam.alloy"), supercell=3)
    assert sum(hop.multiplicity for hop in paths.hops) == 12
    (hop,) = (hop for hop in paths.hops if hop.mechanism == "exchange")
    assert (hop.multiplicity, hop.routes, hop.direction) == (1, 1, (1, 1, 0))
    assert (hop.barrier, hop.reverse_barrier) == pytest.approx((0.693, 0.693), abs=0.002)
    moves = np.linalg.norm(hop.minima[-1].positions - hop.minima[0].positions, axis=1)
    assert hop.atoms.symbols[moves.argmax()] == "Ni"


@needs_tables
def test_an_alloy_s_vacancy_is_filled_by_its_nearest_neighbour_and_has_no_diffusivity():
    sites = [(0, 0, 0), (0.5, 0.5, 0), (0.5, 0, 0.5), (0, 0.5, 0.5)]
    host = Atoms("AlNi3", scaled_positions=sites, cell=[3.57] * 3, pbc=True)
    with pytest.warns(UserWarning, match="There is no diffusivity"):
        paths = migrate(host, Vacancy("Al"), table("NiAlH_jea.eam.alloy"), supercell=3, max_distance=3.6)
    like, unlike = paths.hops
    assert (unlike.mechanism, unlike.end, unlike.multiplicity) == ("exchange", "Ni1", 12)
    assert (like.barrier, unlike.barrier) == pytest.approx((4.37, 0.658), abs=0.01)
    again = MigrationResult.from_dict(paths.to_dict())
    for ask in (lambda: again.diffusivity(1000), lambda: plot_arrhenius(again)):
        with pytest.raises(ValueError, match="lacks the hop Al1 to Ni1"):
            ask()
    assert "cm²/s" not in again.summary()


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_long_hop_leads_to_the_split_vacancy_of_corundum():
    """The 3.81 Å hop along c has a minimum halfway, which lies below its ends."""
    paths = migrate("Al2O3", Vacancy("Al"), "pedone2006", radius=3.9, embedding="frozen")
    lowest = min(paths.sites, key=lambda site: site.energy).name
    assert "split" in lowest
    (hop,) = (hop for hop in paths.hops if hop.distance < 2)
    assert (hop.end, hop.direction, hop.via) == (lowest, (0, 0, 1), ())
    assert not any({"Al1", lowest} & set(hop.via) for hop in paths.hops)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_migration_starts_from_the_ground_state_that_a_search_finds():
    """No hop as short as this joins two of the sites on which the vacancy is put."""
    small = {"radius": 3.9, "embedding": "frozen", "max_distance": 2.0}
    paths = migrate("Al2O3", Vacancy("Al"), "pedone2006", search=True, **small)
    assert [(site.name, site.energy == 0) for site in paths.sites] == [("Al1", False), ("Al1 split", True)]


def test_a_search_is_resumed_from_the_folder(tmp_path):
    first = migrate(*ARGON, **SMALL, search=True, out=tmp_path)
    again = migrate(*ARGON, **SMALL, search=True, out=tmp_path, executor=Counting(limit=0))
    assert any(tmp_path.glob("results/screening*")) and again.summary() == first.summary()


def test_a_dumbbell_lists_only_the_hop_that_matters():
    paths = migrate("Ar", Interstitial("Ar", (0.5, 0.5, 0.5)), "argon", supercell=3)
    assert [(hop.mechanism, hop.multiplicity, hop.via) for hop in paths.hops] == [("knock-on", 8, ())]
    assert paths.converged and paths.left_out


def test_one_chosen_hop():
    (usual,) = migrate(*ARGON, **SMALL).hops
    paths = migrate(*ARGON, **SMALL, to=(-0.5, 0, 0.5))
    (hop,) = paths.hops
    assert hop.vector == pytest.approx(np.array([-1, 0, 1]) * hop.distance / np.sqrt(2))
    assert (hop.barrier, hop.multiplicity) == (pytest.approx(usual.barrier, abs=1e-6), 12)
    with pytest.raises(ValueError, match="One chosen hop gives no diffusivity"):
        paths.diffusivity(80)


def test_a_collinear_knock_on_is_found_where_the_direct_hop_is_blocked():
    defect = Interstitial("Mg", (0.25, 0.25, 0.25))
    (hop,) = migrate("MgO", defect, "mgo-rigid", supercell=2, to=(-0.25, -0.25, -0.25)).hops
    assert (hop.mechanism, hop.direction, hop.converged) == ("knock-on", (1, 1, 1), True)


def test_a_path_bends_past_an_ion_in_the_way():
    """A chloride lies halfway between two sodium sites along [100]."""
    (hop,) = migrate("NaCl", Vacancy(0), "nacl-fumi-tosi", supercell=2, to=(1, 0, 0)).hops
    assert (hop.converged, hop.direction) == (True, (1, 0, 0))
    moves = hop.atoms.positions - hop.minima[0].positions
    farthest = moves[np.linalg.norm(moves, axis=1).argmax()]
    assert np.linalg.norm(farthest[1:]) > 1 and hop.routes >= 4


def test_the_command_takes_one_hop_and_gives_its_direction(tmp_path, capsys):
    words = "migrate Ar --vacancy Ar --model argon --radius 4 --embedding frozen --workers 1 --to 0 -0.5 0.5"
    assert main([*words.split(), "--out", str(tmp_path), "--json"]) == 0
    (hop,) = json.loads(capsys.readouterr().out)["hops"]
    assert hop["direction"] == [1, 1, 0] and hop["vector"][1] < 0
    assert "[110]" in (tmp_path / "migration.csv").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"to": (0.5, 0.5, 0.5)}, r"no site at \(0.5, 0.5, 0.5\). The nearest is at"),
        ({"to": (0, 0, 0)}, "since the defect or one of its fixed members is there"),
        ({"to": (1, 1, 0)}, "leads through an ion"),
        ({"to": (9, 0, 0)}, "several hops"),
        ({"to": (0.5, 0.5)}, "three fractions"),
        ({"to": (0.5, 0.5, 0), "max_distance": 4}, "not with both"),
    ],
)
def test_a_hop_that_cannot_be_is_refused(settings, words):
    with pytest.raises(ValueError, match=words):
        migrate(*ARGON, **SMALL, **settings)
