"""A stored file with a wrong field is refused with that field's name, in every version."""

import json
import re

import pytest

from relax import DefectResult, MigrationResult, SizeSeries, SurveyResult
from relax.report import plot_convergence
from tests.release.interface import SAMPLES

FILES = {
    "1/result.json": DefectResult,
    "2/result-calculator.json": DefectResult,
    "1/series.json": SizeSeries,
    "1/survey/survey.json": SurveyResult,
    "2/migration/migration.json": MigrationResult,
}
# The header has messages of its own, and these tables hold whatever a model or a folder needs.
FREE = {"format", "version", "inputs", "parameters", "note_kinds"}
# Written for readers of the JSON, and computed again on loading.
DERIVED = {
    SizeSeries: {"energy", "error", "converged"},
    SurveyResult: {"converged"},
    MigrationResult: {"converged", "hops.converged", "hops.distance"},
}


def fields_in(table, path=()):
    """Each table with one of its keys and the keys that lead there. A list counts by its first entry."""
    for key, value in list(table.items()):
        if key in FREE:
            continue
        yield table, key, (*path, key)
        inner = value[0] if isinstance(value, list) and value else value
        is_force_field = key == "model" and "calculator" not in inner
        if isinstance(inner, dict) and not is_force_field:
            yield from fields_in(inner, (*path, key))


@pytest.mark.parametrize("as_written_today", [False, True])
@pytest.mark.parametrize("file", FILES)
def test_each_field_of_another_type_is_refused_by_name(file, as_written_today):
    kind = FILES[file]
    data = json.loads((SAMPLES / file).read_bytes())
    if as_written_today:
        data = kind.from_dict(data).to_dict()
    tried = 0
    for table, key, path in fields_in(data):
        is_replaced_by_upgrade = key == "model_fingerprint" and not as_written_today
        if is_replaced_by_upgrade or ".".join(path) in DERIVED.get(kind, ()):
            continue
        right = table[key]
        may_be_text = right is None or isinstance(right, str) or key == "site"
        table[key] = [[{}]] if may_be_text else "no"
        named = "defect" if "defect" in path else key
        with pytest.raises(ValueError, match=f"is damaged: its field .*{re.escape(named)}"):
            kind.from_dict(data)
        table[key] = right
        tried += 1
    assert tried > 20


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        ("outcome", "fine", "'outcome' must be one of"),
        ("verification", "yes", "'verification' must be one of"),
        ("charge", None, "'charge' must be a number"),
        ("defect_energy", None, "'defect_energy' must be a number, since the run converged"),
        ("error", -1, "'error' must be zero or positive"),
        ("centres", [], "'centres' must have one"),
        ("provenance.model", {}, "'provenance.model.cutoff' is missing"),
        ("history", [], "'history' must have the start"),
        ("distances", [1.0], "'distances' must have an entry for each of 7 atoms"),
        ("atoms.symbols", ["Xx"] * 7, "'atoms.symbols' has 'Xx'"),
        ("provenance.sizes.method", "other", "'provenance.sizes.method' must be one of"),
        ("provenance.settings.presure", 2.0, "'provenance.settings.presure' is unknown"),
    ],
)
def test_a_value_that_cannot_be_is_refused(stored, path, value, message):
    data = table = stored["cluster"].to_dict()
    *outer, key = path.split(".")
    for name in outer:
        table = table[name]
    table[key] = value
    with pytest.raises(ValueError, match=message):
        DefectResult.from_dict(data)


@pytest.mark.parametrize("key", ["converged", "energy"])
def test_a_run_of_the_command_is_checked_too(key, tmp_path):
    data = json.loads((SAMPLES / "1/run.json").read_bytes())
    (tmp_path / "run.json").write_text(json.dumps(data | {key: "no"}))
    with pytest.raises(ValueError, match=f"its field '{key}' must be"):
        plot_convergence(tmp_path / "run.json")


@pytest.mark.parametrize("word", ["NaN", "Infinity"])
def test_a_word_that_only_python_takes_for_a_number_is_refused(word, tmp_path):
    data = json.loads((SAMPLES / "2/result.json").read_bytes()) | {"charge": float(word)}
    (tmp_path / "result.json").write_text(json.dumps(data))
    with pytest.raises(ValueError, match=f"'charge' must be a number, not '{word}'"):
        DefectResult.load(tmp_path / "result.json")


@pytest.mark.parametrize(
    ("kind", "file", "rows"),
    [
        (SurveyResult, "2/survey/survey.json", "entries"),
        (MigrationResult, "2/migration/migration.json", "hops"),
    ],
)
def test_a_negative_error_in_a_row_is_refused(kind, file, rows):
    data = json.loads((SAMPLES / file).read_bytes())
    data[rows][0]["error"] = -1
    with pytest.raises(ValueError, match=rf"'{rows}\[0\].error' must be zero or positive"):
        kind.from_dict(data)


def test_an_output_folder_stands_for_its_result(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"holds no result\.json"):
        SizeSeries.load(tmp_path)
    assert DefectResult.load(SAMPLES / "2").name == DefectResult.load(SAMPLES / "2/result.json").name
