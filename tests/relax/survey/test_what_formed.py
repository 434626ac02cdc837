"""A survey's rows say what has formed and where, and a changed pair has no binding energy."""

import csv

from ase.calculators.emt import EMT

from relax import SurveyResult, survey
from relax.potentials import load
from relax.report import plot_binding
from relax.structures import crystal


def test_a_metal_has_formation_energies_and_positions_in_every_table(tmp_path):
    found = survey(
        crystal("Cu"), EMT(), search=False, interstitials=False, supercell=2, workers=1, out=tmp_path
    )
    (entry,) = found.entries
    assert entry.formation_energy == found.results[entry.name].formation_energy()
    assert (entry.description, entry.positions) == ("Cu vacancy (Oh)", ((0, 0, 0),))
    assert SurveyResult.load(tmp_path).entries == found.entries
    latex = (tmp_path / "survey.tex").read_text(encoding="utf-8")
    for text in (found.summary(), found._repr_html_(), latex):
        assert "Formation" in text and f"{entry.formation_energy:.3f}" in text and "(0, 0, 0)" in text
    assert "Cu vacancy ($O_{h}$)" in latex
    with (tmp_path / "survey.csv").open(encoding="utf-8") as stream:
        (row,) = csv.DictReader(stream)
    assert float(row["formation_energy_eV"]) == entry.formation_energy
    assert (row["description"], row["positions"]) == ("Cu vacancy (Oh)", "(0, 0, 0)")


def test_a_pair_that_became_another_is_marked_and_has_no_binding_energy():
    options = {"interstitials": ["Mg"], "pair_distance": 2.2, "radius": 3.7, "embedding": "frozen"}
    found = survey(crystal("MgO"), load("mgo-rigid"), search=False, workers=1, **options)
    changed = [entry for entry in found.entries if entry.changed_identity]
    assert changed and all(entry.binding_energy is None for entry in changed)
    assert all(entry.formation_energy is None for entry in found.entries)
    assert f"{changed[0].name} (changed)" in found.summary()
    assert "changed identity" in repr(found) and "changed identity" in plot_binding(found).get_suptitle()
