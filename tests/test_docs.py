"""The examples of the README and the manual run, their links lead somewhere, and the reference is whole.

A page's ```python blocks and the `$ minim-relax` lines of its ```console blocks run in order, in one empty
folder and one namespace. A block that cannot run here follows a line `<!-- not run: reason -->`. A block
that follows `<!-- file: name -->` is saved under that name, for later examples to read.

The comment after a `print`, and the lines below a command, state the output: their words must appear in it
in that order, and their numbers to the digits shown. An ```output block right after a ```python block does
the same for the prints that have no comment. A decimal number may not be printed without being stated.
"""

import importlib
import io
import re
import shlex
import sys
from collections import defaultdict
from contextlib import redirect_stdout
from decimal import Decimal
from pathlib import Path
from urllib.parse import unquote

import pytest

from relax._cli import main

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
PUBLIC_MODULES = ["relax", "relax.potentials", "relax.structures", "relax.report"]
BLOCK = re.compile(
    r"(?:^ *<!-- (?P<directive>not run|file): (?P<argument>[^\n]+?) -->\s*\n)?"
    r"^(?P<indent> *)```(?P<language>\w*)\n(?P<body>.*?)^ *```$"
    r"(?:\s*^```output\n(?P<output>.*?)^```$)?",
    re.MULTILINE | re.DOTALL,
)
NUMBER = r"-?\d+(?:\.\d*)?(?:e[-+]?\d+)?"
WORD = re.compile(rf"{NUMBER}|\w+")
every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())


def shows(output, stated):
    """Whether the words of `stated` appear in `output` in order, and its numbers to their last digit."""

    def agree(word, printed):
        if not (re.fullmatch(NUMBER, word) and re.fullmatch(NUMBER, printed)):
            return word == printed
        last_digit = Decimal(10) ** Decimal(word).as_tuple().exponent if set(word) & set(".e") else 0
        return 2 * abs(Decimal(word) - Decimal(printed)) <= last_digit

    remaining = iter(WORD.findall(output))
    return all(any(agree(word, printed) for printed in remaining) for word in WORD.findall(stated))


def check_output(output, stated, where):
    is_right = shows(output, stated) if stated else not re.search(r"\d\.\d", output)
    assert is_right, f"{where} prints:\n{output}"


def run_python(code, output_block, page, namespace):
    outputs = defaultdict(io.StringIO)
    namespace["print"] = lambda *values: print(*values, file=outputs[sys._getframe(1).f_lineno])
    exec(compile(code, page, "exec"), namespace)
    lines = code.split("\n")
    without_comment = ""
    for number, stream in outputs.items():
        comment = lines[number - 1].partition("  # ")[2]
        if comment:
            check_output(stream.getvalue(), comment, f"{page.name}, line {number}")
        else:
            without_comment += stream.getvalue()
    check_output(without_comment, output_block, f"{page.name}, the block that ends on line {len(lines)}")


def run_console(body):
    for command, stated in re.findall(r"(?m)^\$ minim-relax\b(.*)\n([^$]*)", body.replace("\\\n", " ")):
        with redirect_stdout(io.StringIO()) as output:
            status = main(shlex.split(re.split(r" [|>] ", command)[0], comments=True))
        assert status == 0 and shows(output.getvalue(), stated), f"minim-relax{command}\n{output.getvalue()}"


def run_examples(page):
    text = page.read_text(encoding="utf-8")
    namespace = {"__name__": "example"}
    for block in BLOCK.finditer(text):
        body = re.sub(f"(?m)^{block['indent']}", "", block["body"])
        if block["directive"] == "file":
            Path(block["argument"]).write_text(body, encoding="utf-8")
        elif block["directive"] == "not run":
            continue
        elif block["language"] == "python":
            # Padded, so that a traceback gives the line in the page.
            code = "\n" * text.count("\n", 0, block.start("body")) + body
            run_python(code, block["output"], page, namespace)
        elif block["language"] == "console":
            run_console(body)
        else:
            assert block["language"] != "output", f"{page.name} states an output of no example:\n{body}"


def broken_links(page):
    prose = re.sub(r"`[^`\n]*`|\n(?:\n    .*)+", "", BLOCK.sub("", page.read_text(encoding="utf-8")))
    broken = []
    for link in re.findall(r"\]\(([^)\s]+)[^)]*\)", prose) + re.findall(r'<img[^>]* src="([^"]+)"', prose):
        if not re.match(r"[a-z]+:", link):
            path, _, anchor = unquote(link).partition("#")
            target = page.parent / path if path else page
            if not target.exists() or (anchor and target.suffix == ".md" and anchor not in anchors(target)):
                broken.append(link)
    return broken


def anchors(page):
    headings = re.findall(r"(?m)^#+ +(.+)$", BLOCK.sub("", page.read_text(encoding="utf-8")))
    return {re.sub(r"[^\w\- ]", "", heading.strip().lower()).replace(" ", "-") for heading in headings}


@every_page
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_examples(page)


@every_page
def test_links_resolve(page):
    assert broken_links(page) == []


def test_the_index_leads_to_every_page():
    index = ROOT / "docs" / "index.md"
    linked = {index.parent / path for path in re.findall(r"\]\(([^)#]+)", index.read_text(encoding="utf-8"))}
    assert set(PAGES) - linked == {ROOT / "README.md", index}


def test_the_reference_has_every_public_name_once():
    pages = (ROOT / "docs" / "reference" / "api").glob("*.md")
    listed = [name for page in pages for name in re.findall(r"(?m)^::: (\S+)$", page.read_text("utf-8"))]
    public = {
        f"{module.__name__}.{name}": getattr(module, name)
        for module in map(importlib.import_module, PUBLIC_MODULES)
        for name in module.__all__
        if name != "__version__"
    }
    assert sorted(listed) == sorted(public)
    assert [name for name, value in public.items() if not value.__doc__] == []


def test_the_pages_that_the_source_names_exist():
    folders = ["relax", "potentials", "structures", "benchmarks", "examples", "tests"]
    files = [ROOT / "CHANGELOG.md", *(file for folder in folders for file in (ROOT / folder).rglob("*.py"))]
    missing = [
        f"{file.relative_to(ROOT)} names {page}"
        for file in files
        for page in re.findall(r"\bdocs/[\w/-]+\.md", file.read_text(encoding="utf-8"))
        if not (ROOT / page).exists()
    ]
    assert missing == []


@pytest.mark.parametrize(
    ("example", "error"),
    [
        ("```python\nx = 0\n```\ntext\n\n  ```python\n  1 / x\n  ```", ZeroDivisionError),
        ("<!-- not run: why -->\n```python\nx = 0\n```\n```python\nx\n```", NameError),
        ("<!-- file: a.txt -->\n```text\nx\n```\n```python\nint(open('a.txt').read())\n```", ValueError),
        ("```console\n$ minim-relax list \\\n    no-such-host\n```", AssertionError),
        ("```console\n$ minim-relax list sites MgO\nMg2\n```", AssertionError),
        ("```python\nprint(9.1536, True)  # 9.153 True\n```", AssertionError),
        ("```python\nprint(9.1528, False)  # 9.153 True\n```", AssertionError),
        ("```python\nprint(9.1528)\n```", AssertionError),
        ("```python\nprint(9.1536)\n```\n\n```output\n9.153\n```", AssertionError),
        ("```python\nx = 0\n```\n\n```output\n9.153\n```", AssertionError),
        ("```python\nx = 0\n```\ntext\n\n```output\n9.153\n```", AssertionError),
    ],
)
def test_a_wrong_example_is_noticed(example, error, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = tmp_path / "page.md"
    page.write_text(example + "\n")
    with pytest.raises(error):
        run_examples(page)


def test_a_wrong_link_is_noticed(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("# A `title`\n[a](#a-title) [b](page.md#other) ![c](c.png) [d](https://example.org)\n")
    assert broken_links(page) == ["page.md#other", "c.png"]
