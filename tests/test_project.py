"""The book's own rules: its order, its links, its cells and its exercises."""

import re

import book
import pytest
from book import ROOT, cells

NOTEBOOKS = book.notebooks()
ANSWER = '#| code-fold: true\n#| code-summary: "Answer"\n'
COMPILED = re.compile(
    r"^\s*@(kernel|routine|inline)\b|\bnumba\b|\bnjit\b"
    r"|levy_nbdev\.inference|\bcompiled import (\([^)]*|.*)\b(kernel|routine|inline)\b",
    re.MULTILINE,
)


def name(page):
    return page.relative_to(ROOT).as_posix()


def parts(*numbers):
    "The notebooks of some parts, none of which may be empty."
    found = [sorted(book.NBS.glob(f"{number}_*/[0-9]*.ipynb")) for number in numbers]
    assert all(found)
    return [notebook for part in found for notebook in part]


def is_summary(notebook):
    return notebook.stem.endswith("_summary")


def targets(page, text):
    return [book.follow(page, link)[0] for link in book.links(text)]


def test_every_notebook_has_a_place_in_the_order():
    everything = {path for path in book.NBS.rglob("*.ipynb") if ".ipynb_checkpoints" not in path.parts}
    assert everything == set(NOTEBOOKS)
    places = [(notebook.parent, notebook.name.partition("_")[0]) for notebook in NOTEBOOKS]
    assert [place for place in places if places.count(place) > 1] == []


def test_each_notebook_opens_with_its_title():
    assert [name(each) for each in NOTEBOOKS if not re.match(r"# \w", cells(each)[0])] == []


def test_each_notebook_points_to_the_next():
    pairs = zip(NOTEBOOKS, NOTEBOOKS[1:], strict=False)
    astray = [f"{name(a)} -> {name(b)}" for a, b in pairs if b not in targets(a, cells(a, "markdown")[-1])]
    assert not astray, "\n".join(astray)


def test_the_map_leads_to_the_start_of_every_folder():
    starts = {notebook.parent: notebook for notebook in reversed(NOTEBOOKS[1:])}
    mapped = targets(book.INDEX, book.prose(book.INDEX).partition("## The map")[2])
    assert [name(start) for start in starts.values() if start not in mapped] == []


def test_links_lead_to_files_and_headings():
    links = [(page, link) for page in NOTEBOOKS + book.manual() for link in book.links(book.prose(page))]
    assert len(links) > len(NOTEBOOKS)
    broken = [f"{name(page)}: {link}" for page, link in links if not book.arrives(page, link)]
    assert not broken, "\n".join(broken)


def test_no_cell_is_empty():
    def empty(cell):
        return not re.sub(r"(?m)^# ?\|(?! *default_exp).*", "", cell).strip()

    assert [name(each) for each in NOTEBOOKS if any(map(empty, cells(each)))] == []


def test_exported_cells_are_short():
    exported = [(each, cell) for each in NOTEBOOKS for cell in cells(each, "code") if re.match(r"# ?\| *export", cell)]
    assert len(exported) > len(NOTEBOOKS)
    assert [name(each) for each, cell in exported if len(re.sub(r"(?m)^# ?\|.*\n", "", cell).splitlines()) > 60] == []


def test_the_method_is_taught_without_compiled_code():
    shown = {name(each): COMPILED.search("\n".join(cells(each, "code"))) for each in parts(1, 2, 3)}
    assert {page: match[0] for page, match in shown.items() if match} == {}


@pytest.mark.parametrize("chapter", [each for each in parts(1, 2) if not is_summary(each)], ids=name)
def test_a_chapter_has_exercises_with_folded_answers(chapter):
    sources = cells(chapter)
    exercises = [
        (at, number) for at, cell in enumerate(sources) for number in re.findall(r"\*\*Exercise (\d+)\.", cell)
    ]
    assert [number for _, number in exercises] in (["1", "2"], ["1", "2", "3"])
    assert "Exercises" in book.headings(chapter)
    for at, number in exercises:
        answer = sources[at + 1]
        assert answer in cells(chapter, "code") and answer.startswith(ANSWER), f"answer {number} is not folded"
        assert re.search(r"(?m)^[^#\n]*\bassert", answer), f"answer {number} checks nothing"
