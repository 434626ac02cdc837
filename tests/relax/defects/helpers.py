from pathlib import Path

import pytest

from relax import relax_defect
from relax._defects.embeddings import Size, choose_cluster
from relax._hosts.host import host_for
from relax.structures._interface import members, place

SAMPLES = Path(__file__).parent / "samples"
# The O1 vacancy in m-ZrO₂ under pedone2006, in eV and good to 0.001. Supercells of up to 10³ cells and the
# embedding with 500 free ions both give it (docs/method/validation.md).
DILUTE_LIMIT = 9.1545
ignore_split_shells = pytest.mark.filterwarnings("ignore:.*splits a shell")


def relaxed(host, defect, **settings):
    result = relax_defect(host, defect, host.model, **settings)
    assert result.converged
    assert result.negative_modes == 0
    assert result.verification != "none"
    return result


def embedded(prepared, defect, **size):
    host, size = host_for(prepared, prepared.model), Size(**size)
    return choose_cluster(size, host.engine).fixed(host, size).embed(place(host.atoms, members(defect)))
