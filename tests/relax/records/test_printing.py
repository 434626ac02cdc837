"""Results print briefly, and show as tables in a notebook."""

from dataclasses import replace
from xml.etree import ElementTree

import pytest

KINDS = ["cluster", "calculator", "series", "survey", "migration", "hop"]


def shown(result):
    """The page that a notebook gets."""
    return ElementTree.fromstring(f"<page>{result._repr_html_()}</page>")


@pytest.mark.parametrize("kind", KINDS)
def test_a_result_prints_on_one_line(stored, kind):
    text = repr(stored[kind])
    assert type(stored[kind]).__name__ in text and len(text) < 120 and "\n" not in text


def test_the_line_has_the_energy_and_any_doubt(stored):
    result = stored["calculator"]
    assert "1.233584 eV, verified minimum" in repr(result)
    assert "NOT VERIFIED" in repr(replace(result, verification="none"))
    assert "no energy, NOT CONVERGED" in repr(replace(result, converged=False, outcome="collapsed"))
    assert "NOT FINISHED" in repr(replace(stored["survey"], complete=False))


@pytest.mark.parametrize("kind", KINDS)
def test_a_notebook_gets_a_table_with_the_numbers(stored, kind):
    result = stored[kind]
    number = {
        "series": lambda: result.energies[0],
        "survey": lambda: result.entries[0].defect_energy,
        "migration": lambda: result.hops[0].barrier,
        "hop": lambda: result.barrier,
    }.get(kind, lambda: result.defect_energy)()
    cells = [cell.text or "" for cell in shown(result).iter("td")]
    assert any(f"{number:.3f}" in cell or f"{number:.6f}" in cell for cell in cells)


@pytest.mark.parametrize("kind", ["cluster", "survey", "migration", "hop"])
def test_a_note_is_shown_as_text(stored, kind):
    page = shown(replace(stored[kind], notes=("<script>O & Zr</script>",)))
    assert "<script>O & Zr</script>" in "".join(page.itertext()) and not list(page.iter("script"))
