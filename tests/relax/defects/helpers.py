from pathlib import Path

import pytest

from relax import relax_defect

SAMPLES = Path(__file__).parent / "samples"
ignore_split_shells = pytest.mark.filterwarnings("ignore:.*splits a shell")


def relaxed(host, defect, **settings):
    result = relax_defect(host, defect, host.model, **settings)
    assert result.converged
    assert result.negative_modes == 0
    return result
