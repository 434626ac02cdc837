"""`relax_defect(search=True)`. benchmarks/search.py has the cases that take longer."""

import io
from concurrent.futures import ThreadPoolExecutor

import pytest
from ase.calculators.emt import EMT
from matplotlib.figure import Figure

from relax import DefectResult, prepare_host, relax_defect, size_series
from relax._cli import main
from relax.potentials import ForceField, Morse, load
from relax.structures import Interstitial, Vacancy, crystal

# Carbon prefers the octahedral site under this model, which is no corner of a Voronoi cell.
STEEL = ForceField(
    pairs={("Fe", "Fe"): Morse(0.4174, 1.3885, 2.845), ("Fe", "C"): Morse(0.5, 2.3, 1.8, cutoff=2.76)},
    cutoff=6.2,
)
TETRAHEDRAL = Interstitial("C", (0.5, 0.25, 0))
OCTAHEDRAL = Interstitial("C", (0.5, 0.5, 0))


@pytest.fixture(scope="module")
def iron():
    return prepare_host(crystal("Fe"), STEEL)


def short_search(*arguments, **options):
    with pytest.warns(UserWarning, match="ran out of its budget"):
        return relax_defect(*arguments, search=True, **options)


def test_carbon_finds_the_octahedral_site(iron, tmp_path):
    result = short_search(iron, TETRAHEDRAL, STEEL, budget=100)
    # The energies of the two sites, each relaxed from its own position to the default tolerance.
    assert result.defect_energy == pytest.approx(-2.482, abs=0.002)
    assert result.alternatives[0].defect_energy == pytest.approx(-2.352, abs=0.002)
    assert result.verified and result.error < 0.02

    result.save(tmp_path / "result.json")
    stored = DefectResult.load(tmp_path / "result.json")
    assert len(stored.alternatives) == len(result.alternatives)
    assert relax_defect(**stored.inputs()).defect_energy == pytest.approx(result.defect_energy, abs=1e-8)


def test_the_aluminium_vacancy_of_corundum_splits():
    result = short_search(crystal("Al2O3"), Vacancy("Al"), load("bush1994"), supercell=(2, 2, 1), budget=450)
    assert result.name == "Al1 vacancy"
    assert result.description.startswith("Al split vacancy along [001]")
    # In the dilute limit the two have 57.113 and 56.186 eV.
    assert result.alternatives[0].defect_energy - result.defect_energy == pytest.approx(0.93, abs=0.2)


def test_a_calculator_stays_within_its_budget_and_is_told_what_is_left():
    class Counting(EMT):
        calls = 0

        def calculate(self, *arguments, **options):
            Counting.calls += 1
            super().calculate(*arguments, **options)

    host = prepare_host(crystal("Cu"), Counting)
    plain = relax_defect(host, Vacancy("Cu"), Counting, supercell=2)
    Counting.calls = 0
    result = short_search(host, Vacancy("Cu"), Counting, supercell=2, budget=120)
    assert plain.force_calls < result.force_calls <= 120
    assert Counting.calls == pytest.approx(result.force_calls, abs=3)  # The perfect cell takes a few.
    assert result.defect_energy == pytest.approx(plain.defect_energy, abs=1e-8)
    assert any("left untried" in note and "random starts" in note for note in result.notes)


def test_a_search_carries_on_from_its_folder_and_ends_the_same_on_workers(iron, tmp_path):
    def search(**options):
        log = io.StringIO()
        short_search(iron, TETRAHEDRAL, STEEL, supercell=3, logfile=log, **options)
        return log.getvalue()

    def stored():
        return {path: path.stat().st_mtime_ns for path in (tmp_path / "results").iterdir()}

    search(budget=40, out=tmp_path)
    earlier = stored()
    with ThreadPoolExecutor(2) as executor:
        resumed = search(budget=90, out=tmp_path, executor=executor)
    assert earlier.items() < stored().items()
    assert resumed == search(budget=90)
    assert len(stored()) == 1 + len(resumed.splitlines())  # With the given start
    with pytest.raises(ValueError, match="holds a search with a different supercell"):
        relax_defect(iron, TETRAHEDRAL, STEEL, search=True, supercell=4, out=tmp_path)


@pytest.mark.parametrize(
    ("defect", "options", "message"),
    [
        (OCTAHEDRAL, {"budget": 100}, "budget is for a search"),
        (OCTAHEDRAL, {"workers": 2}, "workers is for a search"),
        (OCTAHEDRAL, {"search": True, "budget": 0}, "budget"),
        (OCTAHEDRAL, {"search": True, "keep_symmetry": True}, "cannot have keep_symmetry"),
        (OCTAHEDRAL, {"search": True, "trajectory": "x.traj"}, "no one trajectory"),
        (Interstitial("C", (0.5, 0.5, 0), fixed=True), {"search": True}, "cannot have a fixed interstitial"),
        ([], {"search": True}, "nothing to search"),
        (Vacancy("O"), {"search": True}, "O"),
    ],
)
def test_what_a_search_cannot_do_is_refused(iron, defect, options, message):
    with pytest.raises(ValueError, match=message):
        relax_defect(iron, defect, STEEL, **options)


def test_a_series_does_not_search(iron):
    with pytest.raises(ValueError, match="search first"):
        size_series(iron, OCTAHEDRAL, STEEL, supercell=[3, 4], search=True)


def test_a_cell_of_a_few_atoms_can_be_searched():
    result = relax_defect(crystal("Cu"), Vacancy("Cu"), EMT(), supercell=1, search=True)
    assert result.description.startswith("Cu vacancy") and not result.notes


def test_atoms_with_opposite_moments_stay_on_their_sites():
    host = crystal("Cu")
    host.set_initial_magnetic_moments([1, 1, -1, -1])
    with pytest.warns(UserWarning, match="only rattled the ions of Cu"):
        result = relax_defect(host, Vacancy(0), EMT(), supercell=2, search=True)
    assert result.atoms.get_initial_magnetic_moments().sum() == -1


def test_the_command_searches_and_keeps_its_starts(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(Figure, "savefig", lambda figure, path, **options: path.touch())
    STEEL.save(tmp_path / "steel.toml")
    line = "defect Fe --interstitial C 0.5 0.25 0 --supercell 3 --search --budget 70"
    assert main([*line.split(), "--model", str(tmp_path / "steel.toml"), "--out", str(tmp_path / "out")]) == 0
    assert "ran out of its budget of 70" in "".join(capsys.readouterr())
    assert "octahedral" in DefectResult.load(tmp_path / "out").description
    assert (tmp_path / "out/search/search.json").exists()
