"""The page of evidence: that no table on it goes stale unseen, and that the README's figures come from it."""

import re
import runpy
from types import SimpleNamespace

import book
import pandas as pd
import pytest

evidence = SimpleNamespace(**runpy.run_path(str(book.ROOT / "benchmarks/evidence.py")))
PAGE = evidence.PAGE.read_text("utf-8")
NUMBER = r"\d+(?:[.,]\d+)*"


def test_every_table_comes_from_a_benchmark():
    tables = list(evidence.TABLE.finditer(PAGE))
    assert tables and "\n|" not in evidence.TABLE.sub("", PAGE)
    for table in tables:
        assert evidence.STAMP.search(table["body"]), f"{table['study']} has not been run"
        assert (book.ROOT / "benchmarks" / table["study"].split()[0]).is_file()


def test_a_table_of_other_code_says_so():
    assert evidence.marked(PAGE).splitlines() == PAGE.splitlines(), "Run 'python benchmarks/evidence.py'."


def test_the_readmes_figures_stand_in_the_sections_that_they_link_to():
    sections = {book.slug(x.partition("\n")[0]): x for x in PAGE.split("\n## ")}
    figures = re.findall(r"(?m)^- (.*)", book.prose(book.README).partition("## Figures")[2].partition("\n## ")[0])
    assert figures
    for figure in figures:
        (anchor,) = re.findall(r"evidence\.md#([\w-]+)", figure)
        assert set(re.findall(NUMBER, figure)) <= set(re.findall(NUMBER, sections[anchor])), figure


def test_publishing_rewrites_one_table_and_a_change_of_code_marks_it(tmp_path):
    (page := tmp_path / "page.md").write_text(
        "A\n<!-- a.py one -->\nold\n<!-- end -->\n<!-- a.py two -->\nkept\n<!-- end -->"
    )
    evidence.publish("a.py one", pd.DataFrame({"Score": ["0.5"]}, ["Yen"]), page=page)
    text = page.read_text()
    assert "| Yen | 0.5 |" in text and "old" not in text and "kept" in text and evidence.marked(text) == text
    older = evidence.marked(text.replace(evidence.fingerprint(), "00000000"))
    assert older.count(evidence.STALE) == 1 and evidence.marked(older) == older


@pytest.mark.parametrize(
    ("file", "code", "same"),
    [
        (
            "core/b.py",
            'class B:\n    def f(x: int):\n        "Words."\n        return 2 * x, "new message"',
            True,
        ),
        ("core/a.py", 'def f(x):\n    return 3 * x, "a message"', False),
        ("cli/a.py", 'def f(x):\n    return 2 * x, "a message"', False),
    ],
)
def test_the_fingerprint_follows_what_code_does_and_not_its_place_or_words(tmp_path, file, code, same):
    for name, text in {"old/core/a.py": 'def f(x):\n    return 2 * x, "a message"', f"new/{file}": code}.items():
        (tmp_path / name).parent.mkdir(parents=True)
        (tmp_path / name).write_text(text)
    assert (evidence.fingerprint(tmp_path / "old") == evidence.fingerprint(tmp_path / "new")) == same
