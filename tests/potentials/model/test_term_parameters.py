"""One class gives a new kind of term its place in files, fingerprints and pickles."""

import math
import pickle
from dataclasses import dataclass, replace
from pathlib import Path

import pytest

from relax.potentials import Buckingham, EmbeddingEnergy, ForceField, Morse, Shell, UserFunction, load
from relax.potentials._interface import TermParameters


@dataclass(frozen=True)
class Trial(TermParameters, form="trial"):
    species: str
    potential: object
    table: tuple = ()

    def named_species(self):
        return (self.species,)


STORED_FINGERPRINTS = {
    "shells": "a680b7af16477699",
    "with_angles": "9b133460b22ad835",
    "with_dispersion": "deb37f7d82c3b4e3",
    "with_four_bodies": "8470b9f985b09883",
    "with_molecules": "f4549b002dfa8220",
}
TERMS = [
    Trial("Ar", Morse(1, 2, 3) + Buckingham(1, 2), ((1.0, 2.0), (3.0, 4.0))),
    Trial("Kr", Morse(1, 2, 3)),
]


def test_terms_survive_files_and_pickles(tmp_path):
    model = ForceField(terms=TERMS)
    model.save(tmp_path / "model.toml")
    assert model.species == ("Ar", "Kr")
    assert load(tmp_path / "model.toml").terms == pickle.loads(pickle.dumps(model)).terms == tuple(TERMS)


def test_charges_shells_pairs_and_further_terms_are_one_list():
    model = ForceField(
        charges={"Ar": 1, "Kr": -1},
        pairs={("Ar", "Kr"): Morse(1, 2, 3) + Buckingham(1, 2)},
        shells={"Kr": Shell(-2, 50)},
        terms=TERMS[1:],
    )
    assert [term.arguments() for term in model.terms_of(TermParameters)] == [
        {"species": "Ar", "charge": 1},
        {"species": "Kr", "charge": -1},
        {"species": "Kr", "shell": Shell(-2, 50)},
        {"species": ("Ar", "Kr"), "potential": Morse(1, 2, 3)},
        {"species": ("Ar", "Kr"), "potential": Buckingham(1, 2)},
        {"species": "Kr", "potential": Morse(1, 2, 3)},
    ]
    assert model.terms == tuple(TERMS[1:])


def test_terms_count_in_the_fingerprint_and_their_order_does_not():
    model = ForceField(terms=TERMS)
    assert model == ForceField(terms=TERMS[::-1])
    assert model != ForceField(terms=[replace(TERMS[0], table=()), TERMS[1]])
    assert model != replace(model, cutoff=5)


def test_every_model_is_written_in_one_version():
    with_terms, without = ForceField(terms=TERMS).to_dict(), ForceField({"Ar": 0}).to_dict()
    assert with_terms["version"] == without["version"] == 2
    assert with_terms.keys() == without.keys()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 1}, "version = 2"),
        ({"terms": {}}, "must be a list"),
        ({"terms": [{}]}, "'form' is missing from entry 1"),
        ({"terms": [{"form": "trail"}]}, "did you mean 'trial'"),
        ({"terms": [{"form": "trial", "species": "Ar"}]}, "'potential' is missing"),
    ],
)
def test_malformed_terms_are_named(change, message):
    with pytest.raises(ValueError, match=message):
        ForceField.from_dict(ForceField(terms=TERMS).to_dict() | change)


def test_misplaced_terms_are_refused(tmp_path):
    with pytest.raises(TypeError, match="belongs in pairs"):
        ForceField(terms=[Morse(1, 2, 3)])
    with pytest.raises(ValueError, match="Kr but no charge"):
        ForceField({"Ar": 1}, terms=TERMS)
    function = UserFunction(lambda r: r, lambda r: r**0, lambda r: 0 * r)
    with pytest.raises(ValueError, match="Python function"):
        ForceField(terms=[Trial("Ar", function)]).save(tmp_path / "model.toml")


@pytest.mark.parametrize("name", STORED_FINGERPRINTS)
def test_a_fingerprint_stays_what_stored_results_hold(name):
    """A change of these needs an upgrade step for results and folders."""
    model = load(Path(__file__).parents[1] / "terms" / "samples" / f"{name}.toml")
    assert model.fingerprint == STORED_FINGERPRINTS[name]


def test_a_python_function_counts_by_its_values_in_any_term():
    def named(r):
        return r

    def model(value):
        return ForceField(terms=[Trial("Ar", UserFunction(value, lambda r: 1, lambda r: 0))])

    assert model(named) == model(lambda r: r) != model(lambda r: r + 1)


@pytest.mark.parametrize("density", [0.03, 21.0, 120.0])
def test_a_python_embedding_energy_counts_at_every_density(density):
    """Published ones have a piece of their own from 0.85 to 1.15 times the crystal's density."""

    def model(slope):
        def derivative(rho):
            return slope if 0.85 * density < rho < 1.15 * density else 0.0

        function = UserFunction(lambda rho: derivative(rho) * rho, derivative, lambda rho: 0.0)
        return ForceField(terms=[EmbeddingEnergy("Cu", function)])

    assert model(1.0) == model(1.0) != model(1.001)


def test_a_python_embedding_energy_may_fail_at_densities_that_it_never_meets():
    overflowing = UserFunction(math.exp, math.exp, math.exp)
    [term] = ForceField(terms=[EmbeddingEnergy("Cu", overflowing)]).to_dict()["terms"]
    energies = term["function"]["energies"]
    assert energies[0] == pytest.approx(1, abs=1e-3) and energies[-1] is None
