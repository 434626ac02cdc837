"""Which species of a model a name or an atom stands for, and the types of GULP's and LAMMPS's files."""

import numpy as np
import pytest
from ase import Atoms

from relax._base.crystals import typed_atoms
from relax._cli.gulp_job import read_job
from relax.potentials import Buckingham, ForceField, ForceFieldWarning, load
from relax.potentials._interface import species_named, species_of
from relax.structures import Substitution, ion_types, read_structure

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

IRON = {"Fe_2+": 2, "Fe_3+": 3, "O": -2}


def species(charges, types):
    return species_of(ForceField(charges), typed_atoms(types.split()))


@pytest.mark.parametrize("name", ["Ce3", "Ce_3+", "Ce3+", "O_h", "O-w", "Ce³⁺"])
def test_a_suffix_survives_saving(name, tmp_path):
    model = ForceField({name: 1, "F": -1}, {(name, "F"): Buckingham(900, 0.3)})
    model.save(tmp_path / "model.toml")
    assert load(tmp_path / "model.toml") == model
    assert model.to_dict()["version"] == 2  # So that release 1.0 asks for an upgrade.
    assert ion_types(typed_atoms([name])) == [name]


@pytest.mark.parametrize("name", ["Oh", "Cex", "ce_3+", "Xx_1", "Ce 3+", "3Ce", "", "Ce_\n", "X"])
def test_other_names_are_refused(name):
    with pytest.raises(ValueError, match="not a chemical symbol"):
        ForceField({name: 1})
    with pytest.raises(ValueError, match="not a chemical symbol"):
        Substitution(0, name)


@pytest.mark.parametrize(
    ("charges", "types", "expected"),
    [
        ({"Ce": 4, "Ce_3+": 3}, "Ce Ce_3+ Ce_4+ Ce3+ Ce+3", "Ce Ce_3+ Ce Ce_3+ Ce_3+"),
        ({"Ce_4+": 4, "O1": -2}, "Ce O", "Ce_4+ O1"),
        ({"Fe2": 2, "Fe3": 3}, "Fe_3+ Fe_2+", "Fe3 Fe2"),
        ({"Zr": 2.4, "O": -1.2}, "Zr_4+ O_2- O", "Zr O O"),
        ({"Fe_a": 1.2, "Fe_b": 1.8, "O": -1.2}, "Fe_3+ Fe_2+", "Fe_b Fe_a"),
        ({"Mg": 1.4, "O": -1.1}, "Mg_2+", "Mg"),
    ],
)
def test_names_find_their_species(charges, types, expected):
    assert species(charges, types) == expected.split()


@pytest.mark.parametrize(
    ("charges", "types", "message"),
    [
        (IRON, "Fe O", r"Fe is ambiguous.*Fe_2\+, Fe_3\+"),
        (IRON, "Fe_4+", r"no ion type Fe_4\+; for Fe it has Fe_2\+ \(charge \+2\), Fe_3\+"),
        ({"Ce": 4}, "Ce Ce_3+", r"no ion type Ce_3\+"),
        ({"Ce": 2.4, "O": -1.2}, "Ce_4+ Ce_3+", r"no ion type Ce_3\+"),
        ({"O": -2, "O_h": -1.4}, "O_H", "no ion type O_H"),
    ],
)
def test_a_type_is_never_guessed(charges, types, message):
    with pytest.raises(ValueError, match=message):
        species(charges, types)


@pytest.mark.parametrize(
    ("charge", "types"), [(8 / 3, "Fe_2+ Fe_3+"), (2, "Fe_3+ Fe_3+"), (2, "Fe_type1 Fe_type2")]
)
def test_a_plain_element_stands_in_for_a_structure_but_not_for_a_defect(charge, types):
    with pytest.warns(ForceFieldWarning, match="so Fe with the charge"):
        assert species({"Fe": charge}, types) == ["Fe", "Fe"]
    with pytest.raises(ValueError, match="no ion type"):
        species_named(ForceField({"Fe": charge}), types.split()[1])


@pytest.mark.parametrize("dtype", [object, str])
@pytest.mark.parametrize(
    "read", [ion_types, lambda atoms: species_of(ForceField({"Ce": 4, "Ce_3+": 3, "Y": 3, "O": -2}), atoms)]
)
def test_atoms_that_ase_appends_or_changes(read, dtype):
    """The structures and the potentials each read the array, and must agree."""
    atoms = Atoms("Ce2")
    atoms.arrays["ion_types"] = np.array(["Ce", "Ce_3+"], dtype=dtype)
    assert read(atoms + Atoms("O")) == ["Ce", "Ce_3+", "O"]
    assert read(Atoms("O") + atoms.copy()) == ["O", "Ce", "Ce_3+"]
    atoms.symbols[1] = "Y"
    with pytest.raises(ValueError, match=r"Atom 1 is Y but has the ion type 'Ce_3\+'"):
        read(atoms)
    atoms.arrays["ion_types"][0] = "Ce_3+"  # Only oxidation states, as from a CIF.
    with pytest.warns(UserWarning, match="the element alone counts"):
        assert read(atoms) == ["Ce_3+", "Y"]
    frame = Atoms("Ce2", info={"ion_types": ["Ce", "Ce_3+"]})
    assert read(frame) == ["Ce", "Ce_3+"]
    with pytest.raises(ValueError, match="2 ion types for 1 atoms"):
        read(frame[1:])


def test_gulp_labels(tmp_path):
    (tmp_path / "job.gin").write_text(
        "opti conp defect\ncell\n5.4 5.4 5.4 90 90 90\nfractional\nCe4 core 0 0 0\nO1 core 1/4 1/4 1/4\n"
        "space\n225\nspecies\nCe4 core 4\nCe3 core -4.7\nCe3 shel 7.7\nO core -2\nspring\nCe3 290\nbuck\n"
        "Ce4 core O core 1986 0.35 0 10\nCe3 shel O core 1731 0.36 0 10\nCe3 shel Ce4 core 5 0.3 0 10\n"
        "Ce core Ce core 1 0.1 0 10\nimpurity Ce3 Ce4\n"
    )
    job = read_job(tmp_path / "job.gin")
    assert job.model.charges == {"Ce4": 4, "Ce3": 3, "O": -2}
    assert set(job.model.shells) == {"Ce3"}
    repulsions = {frozenset(pair): potential.A for pair, potential in job.model.pairs.items()}
    expected = {("Ce4", "O"): 1986, ("Ce3", "O"): 1731, ("Ce3", "Ce4"): 5}
    expected |= {("Ce4",): 1, ("Ce3 core",): 1, ("Ce3 core", "Ce4"): 1}
    assert repulsions == {frozenset(pair): A for pair, A in expected.items()}
    assert (set(ion_types(job.host)), job.defects) == ({"Ce4", "O"}, [Substitution(0, "Ce3")])


@pytest.mark.parametrize(
    ("comments", "names"),
    [
        (("", ""), ["Ce_type1", "Ce_type2"]),
        (("# Ce", "# Ce"), ["Ce_type1", "Ce_type2"]),
        (("# Ce4+", "# Ce3+"), ["Ce4+", "Ce3+"]),
    ],
)
def test_a_lammps_script_and_its_data_file_agree_on_the_types(tmp_path, comments, names):
    (tmp_path / "ceria.data").write_text(
        "ceria\n\n3 atoms\n3 atom types\n0 9 xlo xhi\n0 9 ylo yhi\n0 9 zlo zhi\n\nMasses\n\n"
        "1 140.116 {}\n2 140.116 {}\n3 15.999\n\n".format(*comments)
        + "Atoms # charge\n\n2 2 3 0 0 4\n1 1 4 0 0 0\n3 3 -2 0 0 2\n"
    )
    (tmp_path / "in.lmp").write_text(
        "units metal\natom_style charge\nread_data ceria.data\npair_style buck/coul/long 8\n"
        "pair_coeff * * 0 1 0\npair_coeff 1 3 1986 0.35 0\npair_coeff 2 3 1731 0.36 0\n"
    )
    model, atoms = load(tmp_path / "in.lmp"), read_structure(tmp_path / "ceria.data")
    assert species_of(model, atoms) == ion_types(atoms) == [*names, "O"]
    assert [(model.charges[name], model.pairs[name, "O"].A) for name in names] == [(4, 1986), (3, 1731)]
    assert load(tmp_path / "in.lmp", charges={names[1]: 3.5}).charges[names[1]] == 3.5
    assert load(tmp_path / "in.lmp", species=["Ce", "Ce_3+", "O"]).charges == {"Ce": 4, "Ce_3+": 3, "O": -2}
