import pytest

from relax import DefectResult, MigrationResult, SizeSeries, SurveyResult
from tests.release.interface import SAMPLES


@pytest.fixture(scope="session")
def stored():
    """One result of each kind, as releases stored them."""
    paths = MigrationResult.load(SAMPLES / "2/migration")
    return {
        "cluster": DefectResult.load(SAMPLES / "1/result.json"),
        "calculator": DefectResult.load(SAMPLES / "2/result-calculator.json"),
        "series": SizeSeries.load(SAMPLES / "1/series.json"),
        "survey": SurveyResult.load(SAMPLES / "2/survey"),
        "migration": paths,
        "hop": paths.hops[0],
    }
