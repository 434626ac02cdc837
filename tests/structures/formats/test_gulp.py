"""A GULP input as a structure file."""

from pathlib import Path

import numpy as np
import pytest

from relax._cli import main
from relax._cli.gulp_job import read_job
from relax.structures import crystal, ion_types, read_structure

FILES = Path(__file__).parents[2] / "potentials" / "files"
MAGNESIA = "cell 4.2 4.2 4.2 90 90 90\nfrac\nMg 0 0 0\nO core .5 .5 .5\nO shel .5 .5 .5\nspace 225\n"


@pytest.fixture
def write(tmp_path):
    def write(text, name="job.gin"):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return write


@pytest.mark.filterwarnings("ignore::relax.potentials.ForceFieldWarning")
@pytest.mark.parametrize("name", ["magnesia_li.gin", "gulp/norleucine.gin", "gulp/species_order.gin"])
def test_the_host_is_that_of_the_job(name):
    host, expected = crystal(FILES / name), read_job(FILES / name).host
    assert host == expected == read_structure(FILES / name)
    assert ion_types(host) == ion_types(expected)
    assert list(host.arrays["site_labels"]) == list(expected.arrays["site_labels"])


@pytest.mark.parametrize(
    "text",
    [MAGNESIA, MAGNESIA + "library absent", "md conv\n" + MAGNESIA, "fit conp\n" + MAGNESIA + "bsm\nO 1 1"],
)
def test_the_potentials_and_the_kind_of_run_do_not_matter(write, text):
    assert crystal(write(text)).get_chemical_formula() == "Mg4O4"


def test_labels_that_may_be_types_are_pointed_out(write):
    text = "cell 4 4 4 90 90 90\nfrac\nFe1 0 0 0\nFe2 .5 .5 .5\n"
    assert ion_types(crystal(write(text + "species\nFe1 1\nFe2 -1"))) == ["Fe1", "Fe2"]
    with pytest.warns(UserWarning, match="not ion types.*cannot find 'absent'"):
        assert ion_types(crystal(write(text + "library absent"))) == ["Fe", "Fe"]


def test_entries_and_other_names(write):
    path = write(f"name small\n{MAGNESIA}name large\n{MAGNESIA.replace('4.2', '4.3')}", "two.in")
    assert crystal(f"{path}@large", format="gulp").cell[0, 0] == 4.3
    with pytest.raises(ValueError, match="0: small, 1: large"):
        crystal(path, format="gulp")


def test_a_cluster_is_a_structure_but_no_host(write):
    path = write("cartesian\nO 0 0 0\nH 0.96 0 0")
    np.testing.assert_array_equal(read_structure(path).positions, [[0, 0, 0], [0.96, 0, 0]])
    with pytest.raises(ValueError, match="cell"):
        crystal(path)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("Mg 0 0 0", "Mg 0 0 0 2 0.5", "line 3: .* partial occupancy"),
        ("225", "225\nsupercell 2 1 1", "line 7"),
    ],
)
def test_what_a_job_refuses_is_refused_and_the_file_is_named_once(write, old, new, message):
    with pytest.raises(ValueError, match=message) as caught:
        crystal(write(MAGNESIA.replace(old, new)))
    assert str(caught.value).count("job.gin") == 1


def test_commands_that_take_no_force_field_from_the_file_need_none(write, capsys):
    path = str(write("cell 3.6 3.6 3.6 90 90 90\nfrac\nCu 0 0 0\nspace 225"))
    assert main(["list", "sites", path]) == 0
    assert main(["bulk", path, "--calculator", "ase.calculators.emt:EMT"]) == 0
    assert "Fm-3m" in capsys.readouterr().out
