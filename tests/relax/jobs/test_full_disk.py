"""The files that `relax_defect` writes step by step."""

import pytest

from relax import relax_defect
from relax.structures import Vacancy, crystal

from .helpers import ARGON, SMALL, files_limited_to


@pytest.mark.parametrize(
    ("arguments", "limit", "named"),
    [
        (["logfile"], 50, "logfile"),
        (["trajectory"], 50, "trajectory"),
        (["logfile", "trajectory"], 2000, "trajectory"),
    ],
)
def test_a_full_disk_names_the_log_or_the_trajectory(arguments, limit, named, tmp_path):
    files = {argument: tmp_path / argument for argument in arguments}
    with pytest.raises(OSError, match="too large") as raised, files_limited_to(limit):
        relax_defect(crystal("Ar"), Vacancy(0), ARGON, **SMALL, **files)
    assert raised.value.filename == str(tmp_path / named)
