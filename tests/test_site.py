"""What the site's build does before and after Quarto, which these tests do not need."""

import book
import build_site
import pytest
import yaml
from check_site import faults

PAGES = book.notebooks() + book.manual()


@pytest.fixture(scope="module")
def sources(tmp_path_factory):
    project = tmp_path_factory.mktemp("site")
    build_site.stage(PAGES, project)
    return project / "nbs"


def test_code_and_mathematics_hold_no_links():
    text = "`f[i](a)` $[V \\le t](b)$\n$$\n[x](c)\n$$\n```\ng[0](d)\n```\n[`e`](e.md#top) ![](f.png) [g](https://g.invalid)"
    assert book.links(text) == ["e.md#top", "f.png"]
    assert book.replace_links(text, str.upper) == text.replace("e.md#top", "E.MD#TOP").replace("f.png", "F.PNG")


@pytest.mark.parametrize(
    ("link", "arrives"),
    [
        ("../docs/models.md#which-clock", True),
        ("../docs/models.md#which-watch", False),
        ("../docs/overview.png", True),
        ("overview.png", False),
        ("#The-map", True),
        ("#the-map", False),
        ("1_model", False),
    ],
)
def test_a_broken_link_is_told_from_a_sound_one(link, arrives):
    assert book.arrives(book.INDEX, link) == arrives


def test_links_join_the_book_and_the_manual(sources):
    landing = book.links(book.prose(sources / "index.ipynb"))
    assert {"manual/models.html#when-this-is-the-wrong-tool", "manual/overview.png"} <= set(landing)
    assert "../index.html#the-map" in book.links(book.prose(sources / "manual/developing.md"))
    assert "../source/LICENSE.txt" in book.links(book.prose(sources / "manual/overview.md"))
    assert (sources / "manual/overview.png").is_file() and (sources / "source/LICENSE.txt").is_file()


def test_the_sidebar_has_every_page_in_order_under_readable_names(sources):
    def leaves(contents):
        return [leaf for each in contents for leaf in ([each] if isinstance(each, str) else leaves(each["contents"]))]

    contents = yaml.safe_load((sources / "sidebar.yml").read_text())["website"]["sidebar"]["contents"]
    assert [book.NBS / leaf for leaf in leaves(contents[:-1])] == book.notebooks()
    assert len(leaves(contents)) == len(PAGES) and all((sources / leaf).is_file() for leaf in leaves(contents))
    sections = {each["section"]: each["contents"] for each in contents if isinstance(each, dict)}
    assert {"Part 1: The model", "Manual"} <= sections.keys()
    assert sections["Part 6: Internals"][0]["section"] == "Core"


def test_a_missing_quarto_is_named(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(SystemExit, match="needs Quarto"):
        build_site.main([])


@pytest.mark.parametrize(
    ("html", "fault"),
    [
        ('<a href="part/b.html#here"></a><a href="./"></a><a href="https://a.invalid"></a><math></math>', None),
        ('<a href="part/c.html"></a>', "part/c.html leads to no file"),
        ('<img src="a.png">', "a.png leads to no file"),
        ('<a href="part/b.html#there"></a>', "part/b.html#there leads to no heading"),
        ('<script src="https://a.invalid/a.js"></script>', "loads https://a.invalid/a.js from elsewhere"),
        ('<span class="math inline">$\\oops$</span>', "1 of its formulas could not be typeset"),
    ],
)
def test_a_built_site_is_checked(tmp_path, html, fault):
    (tmp_path / "part").mkdir()
    (tmp_path / "part/b.html").write_text('<h2 id="here"></h2><a href="../index.html"></a>')
    (tmp_path / "index.html").write_text(html)
    assert faults(tmp_path) == ([f"index.html: {fault}"] if fault else [])
