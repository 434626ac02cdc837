"""Energies to a stated accuracy, and regions that are too small."""

import json
import math
import pickle
import warnings
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from relax import (
    DefectResult,
    SizeSeries,
    binding_energy,
    frenkel_energy,
    relax_defect,
    schottky_energy,
    size_series,
)
from relax._base import require_memory
from relax._defects.embeddings import EMBEDDINGS, Displacements, Size, embedding_for
from relax._defects.growth import Trial, grow
from relax._hosts.host import host_for
from relax.report import plot_convergence, plot_size_series
from relax.structures import Interstitial, Vacancy
from relax.structures._interface import members, place

from .helpers import DILUTE_LIMIT, relaxed

MottLittleton = EMBEDDINGS["mott-littleton"]
CROWDED = Interstitial("O", (0.25, 0.25, 0.25))


@pytest.fixture(scope="module")
def vacancy(zirconia):
    return relaxed(zirconia, Vacancy("O1"), tolerance=0.02)


@pytest.fixture(scope="module")
def gave_way(magnesia):
    with pytest.warns(UserWarning, match="did not converge|splits a shell"):
        return relax_defect(magnesia, CROWDED, magnesia.model, neighbours=6)


def sizes(result):
    return [entry["free_ions"] for entry in result.provenance["sizes"]["growth"]]


def test_the_dilute_limit_is_within_the_error(vacancy):
    assert abs(vacancy.defect_energy - DILUTE_LIMIT) <= vacancy.error <= 0.02
    assert sizes(vacancy) == sorted(sizes(vacancy)) and sizes(vacancy)[-1] == len(vacancy.atoms)
    assert vacancy.notes == ()
    assert f"Estimated error        {math.ceil(1000 * vacancy.error) / 1000} eV" in vacancy.summary()


def test_each_size_starts_from_the_last(vacancy):
    # From the unrelaxed start it is 5 eV and 5 steps away.
    assert vacancy.history[0].energy - vacancy.defect_energy < 0.3
    assert len(vacancy.history) - 1 <= 4


def test_the_error_and_the_tolerance_are_stored(vacancy):
    stored = DefectResult.from_dict(json.loads(json.dumps(vacancy.to_dict(), allow_nan=False)))
    assert stored.error == vacancy.error
    assert (stored.inputs()["tolerance"], stored.inputs()["radius"]) == (0.02, None)


def test_a_fixed_size_has_no_error(magnesia):
    assert relaxed(magnesia, Vacancy("O"), neighbours=6, embedding="frozen").error is None


def test_supercells_grow_from_the_one_given(argon):
    result = relaxed(argon, Vacancy("Ar"), supercell=(2, 2, 2), tolerance=0.01)
    assert sizes(result) == [31, 107, 255]
    assert abs(result.defect_energy - relaxed(argon, Vacancy("Ar"), supercell=6).defect_energy) < result.error
    assert result.inputs()["supercell"] == [2, 2, 2]


@pytest.mark.parametrize(
    ("settings", "kind", "message"),
    [
        ({"tolerance": 0}, ValueError, "positive"),
        ({"tolerance": math.nan}, ValueError, "finite"),
        ({"tolerance": "0.01"}, TypeError, "energy in eV"),
        ({"tolerance": True}, TypeError, "energy in eV"),
        ({"tolerance": 0.1, "neighbours": 70}, ValueError, "tolerance or neighbours"),
        ({"tolerance": 0.1, "radius": 6}, ValueError, "tolerance or radius"),
        ({"tolerance": 0.1, "outer_radius": 12}, ValueError, "tolerance or outer_radius"),
        ({"tolerance": 0.1, "embedding": "frozen"}, ValueError, "frozen embedding leaves out"),
    ],
)
def test_bad_tolerances_are_refused(magnesia, settings, kind, message):
    with pytest.raises(kind, match=message):
        relax_defect(magnesia, Vacancy("O"), magnesia.model, **settings)


def test_a_series_takes_no_tolerance(magnesia):
    with pytest.raises(ValueError, match="call relax_defect"):
        size_series(magnesia, Vacancy("O"), magnesia.model, supercell=[2, 3], tolerance=0.1)


@pytest.mark.parametrize("fitting", [0, 1, 2])
def test_a_tolerance_beyond_memory_gives_the_best_value(zirconia, monkeypatch, fitting):
    embed, calls = MottLittleton.embed, []

    def limited(*arguments):
        calls.append(arguments)
        require_memory(0 if len(calls) <= fitting else 1e30, "This", "free fewer ions")
        return embed(*arguments)

    monkeypatch.setattr(MottLittleton, "embed", limited)
    if not fitting:
        with pytest.raises(ValueError, match="GB of memory"):
            relax_defect(zirconia, Vacancy("O1"), zirconia.model, tolerance=1e-6)
        return
    with pytest.warns(UserWarning, match="1e-06 eV cannot be met within memory") as caught:
        result = relaxed(zirconia, Vacancy("O1"), tolerance=1e-6)
    assert len(sizes(result)) == fitting and result.notes == (str(caught[0].message),)
    assert abs(result.defect_energy - DILUTE_LIMIT) < result.error < 0.5


def test_one_supercell_that_fills_the_memory_has_no_estimate(argon, monkeypatch):
    def too_large(*arguments):
        raise MemoryError

    monkeypatch.setattr(EMBEDDINGS["supercell"], "larger", too_large)
    with pytest.warns(UserWarning, match=r"cannot be met within memory\.$"):
        result = relaxed(argon, Vacancy("Ar"), supercell=2, tolerance=0.01)
    assert result.error == math.inf
    stored = DefectResult.from_dict(json.loads(json.dumps(result.to_dict(), allow_nan=False)))
    assert stored.notes == result.notes and stored.notes[0].data == {"tolerance": 0.01}


def test_reaction_energies_add_the_errors_and_need_no_equal_sizes(magnesia):
    def result(defect, neighbours, error):
        return replace(relaxed(magnesia, defect, radius=neighbours, embedding="frozen"), error=error)

    oxygen, magnesium = result(Vacancy("O"), 2.2, 0.01), result(Vacancy("Mg"), 3.0, 0.02)
    pair = result([Vacancy("Mg"), Vacancy("O")], 3.7, 0.04)
    added = result(Interstitial("Mg", (0.25, 0.25, 0.25)), 2.2, 0.08)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        binding = binding_energy(pair, [oxygen, magnesium])
    assert binding == pytest.approx(pair.defect_energy - oxygen.defect_energy - magnesium.defect_energy)
    assert pickle.loads(pickle.dumps(binding)).error == pytest.approx(0.07)
    assert schottky_energy([oxygen, magnesium]).error == pytest.approx(0.03)
    assert frenkel_energy(magnesium, added).error == pytest.approx(0.1)
    with pytest.warns(UserWarning, match="same size"):
        assert type(binding_energy(pair, [oxygen, replace(magnesium, error=None)])) is float


def test_a_region_that_gives_way_stops_and_says_so(gave_way):
    assert (gave_way.converged, gave_way.outcome) == (False, "collapsed")
    assert len(gave_way.history) - 1 <= 6  # It starts to give way at step 3.
    assert "7 free ions gave way" in gave_way.message and "tolerance=" in gave_way.message
    assert "further apart" not in gave_way.message


def test_a_collapsed_run_has_no_defect_energy(gave_way, magnesia):
    assert np.isnan([gave_way.defect_energy, gave_way.relaxation_energy]).all()
    assert np.isnan(gave_way.atoms.get_potential_energy())
    assert "Defect energy          none: collapsed" in gave_way.summary()
    assert "Relaxation energy" not in gave_way.summary()
    data = gave_way.to_dict()
    assert data["defect_energy"] is data["relaxation_energy"] is data["atoms"]["energy"] is None
    # The first release stored the energy to which such a run had fallen.
    stored = DefectResult.from_dict(data | {"version": 1, "defect_energy": -975.0})
    assert stored.defect_energy == stored.to_dict()["defect_energy"] == -975.0
    assert "975" not in stored.summary()

    series = SizeSeries((stored, relaxed(magnesia, CROWDED, radius=3.6)))
    assert series.summary().splitlines()[2].split() == ["7", "none", "collapsed"]
    figure = plot_size_series(series)
    assert [text.get_text() for text in figure.legends[0].texts] == ["calculated", "collapsed"]
    assert list(figure.axes[0].lines[0].get_ydata()) == [series.energies[1]]
    assert plot_convergence(series).legends[0].texts[0].get_text() == "7 ions (collapsed)"


def test_the_default_region_grows_if_it_gives_way(magnesia, monkeypatch):
    embed = MottLittleton.embed

    def too_small_at_first(self, placement):
        monkeypatch.setattr(MottLittleton, "embed", embed)
        return embed(replace(self, neighbours=6, radius=None), placement)

    monkeypatch.setattr(MottLittleton, "embed", too_small_at_first)
    result = relaxed(magnesia, CROWDED)
    assert result.error < 0.02 and result.notes == ()
    assert result.provenance["sizes"]["growth"][0] == {"free_ions": 7, "energies": None, "error": None}


def test_a_collapse_of_the_free_ions_ends_the_growth(magnesia):
    with pytest.warns(UserWarning, match="inside the barrier"):
        result = relax_defect(magnesia, Interstitial("O", (0.5, 0.5, 0.63)), magnesia.model, tolerance=0.1)
    assert (result.outcome, result.error, len(sizes(result))) == ("collapsed", None, 1)


def made_up(prepared, outcome_of, tolerance):
    """Grow around a vacancy. `outcome_of(k)` says how size k differs from one in which nothing moves."""
    host, regions = host_for(prepared, prepared.model), []
    placement = place(host.atoms, members(Vacancy("O")))

    def compute(embedding, last):
        sites = host.crystal.lattice.positions(embedding.free_region(placement).free)
        outcome = {"energy": 1.0, "move": 0.0, "push": 0.0, "converged": True} | outcome_of(len(regions))
        moves = np.zeros_like(sites)
        moves[0, 0] = outcome["move"]
        regions.append(sites - placement.centres[0])
        run = Displacements(sites, moves, len(sites), len(sites), placement.centres[0], outcome["push"])
        return Trial(
            None, [outcome["energy"]], [run], outcome["converged"], "room" in outcome, "new" in outcome
        )

    return grow(embedding_for(host, Size(tolerance=tolerance)), placement, compute), regions


def made_up_growth(prepared, move=0.0, pushes=(), converged=True):
    """The free sites of each region, when one ion makes the `move` along x and the energy never changes."""
    pushes = dict(enumerate(pushes))
    return made_up(
        prepared, lambda k: {"move": move, "push": pushes.get(k, 0), "converged": converged}, 100.0
    )[1]


def test_energies_that_wander_stop_the_growth_and_are_its_error(magnesia):
    energies = [101.1, 99.4, 100.8, 99.1, 100.7, 99.0]
    grown, regions = made_up(magnesia, lambda k: {"energy": energies[k], "move": 0.9 * (k % 2)}, 0.02)
    assert len(regions) == 5 and grown.error >= 2.0
    assert "different structures, whose ions lie up to 0.9 Å apart" in grown.notes[0]
    assert "memory" not in grown.notes[0] and grown.notes[0].kind == "sizes disagree"


def test_sizes_in_another_state_do_not_count(magnesia):
    grown, regions = made_up(
        magnesia, lambda k: {"new": True} if k == 2 else {"energy": 1 + (k < 2) / 100}, 0.1
    )
    assert len(regions) == 5 and grown.error == 0
    grown, regions = made_up(magnesia, lambda k: {"new": True} if k else {}, 0.1)
    assert len(regions) == 4 and grown.notes[0].kind == "sizes disagree"


def test_a_steady_drift_stops_the_growth(magnesia):
    grown, regions = made_up(magnesia, lambda k: {"energy": -0.05 * k}, 0.02)
    assert len(regions) == 5 and grown.error == pytest.approx(0.2)
    assert "the structure stays the same" in grown.notes[0]


@pytest.mark.parametrize("rearranges_at", [1, 2, 3, 4])
def test_one_rearrangement_does_not_stop_the_growth(magnesia, rearranges_at):
    grown, _ = made_up(magnesia, lambda k: {"energy": 0.1 / 2**k - 0.4 * (k >= rearranges_at)}, 0.05)
    assert grown.error < 0.05 and grown.notes == ()


def test_a_failure_that_a_small_size_can_cause_gets_one_more_size(magnesia):
    failure = {"converged": False, "room": True}
    assert made_up(magnesia, lambda k: {} if k else failure, 0.02)[0].error == 0
    assert len(made_up(magnesia, lambda k: failure, 0.02)[1]) == 2


def test_the_region_follows_an_ion_that_moves_far(magnesia):
    assert np.abs(made_up_growth(magnesia)[-1].mean(axis=0)).max() < 1e-9
    regions = made_up_growth(magnesia, move=8.0)
    assert regions[-1][:, 0].mean() > 2
    for small, large in pairwise(regions):
        assert {tuple(site) for site in small.round(6)} < {tuple(site) for site in large.round(6)}


def test_the_region_grows_while_its_surroundings_are_not_harmonic(magnesia):
    assert len(made_up_growth(magnesia)) == 3
    assert len(made_up_growth(magnesia, pushes=[0.2] * 4)) == 5
    assert len(made_up_growth(magnesia, pushes=[0.5] * 9, converged=False)) == 5
