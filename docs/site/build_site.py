"""Build the site into _docs/ from the notebooks' stored outputs and the manual, and check it.

    python docs/site/build_site.py [PAGE ...]

Naming pages builds only those and the landing page, unchecked. `SITE_URL` and `REPO_URL`, if set, give the site its
sitemap and its links to the repository.

nbdev renders one folder and writes beside it. So the book and the manual are gathered in a temporary project, and
`nbdev_docs` runs there.
"""

import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import yaml
from book import DOCS, INDEX, NBS, README, ROOT, follow, manual, notebooks, prose, replace_links, slug
from check_site import faults

HERE, OUTPUT = Path(__file__).resolve().parent, ROOT / "_docs"


def place(file: Path) -> Path:
    "Where a file of the checkout stands in the site's sources."
    if file.is_relative_to(NBS):
        return file.relative_to(NBS)
    if file.is_relative_to(DOCS) and file.suffix in (".md", ".png"):
        return "manual" / file.relative_to(DOCS)
    if file == README:
        return Path("manual/overview.md")
    return Path("source", f"{file.relative_to(ROOT)}.txt".lstrip("."))  # as text, which a browser shows


def relink(link: str, page: Path, sources: Path) -> str:
    "A link on `page` as the site needs it. Its target, unless it is a page, is copied into `sources`."
    target, anchor = follow(page, link)
    if not target.is_file() or not target.is_relative_to(ROOT):
        return link  # for the check to report
    there = place(target)
    if there.suffix in (".ipynb", ".md"):
        there = there.with_suffix(".html")
    else:
        (sources / there).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(target, sources / there)
    return Path(os.path.relpath(there, place(page).parent)).as_posix() + (f"#{slug(anchor)}" if anchor else "")


def without_scripts(output: dict) -> dict:
    "An HTML output, wrapped in Markdown. Given it bare, Quarto has the page fetch scripts that only widgets need."
    if html := output.get("data", {}).get("text/html"):
        return output | {"data": {"text/markdown": ["```{=html}\n", "".join(html), "\n```"]}}
    return output


def shown(cell: dict, relinked: partial[str]) -> dict:
    "A notebook's cell as its page shows it."
    source = "".join(cell["source"])
    if cell["cell_type"] == "markdown":
        return cell | {"source": replace_links(source, relinked)}
    if re.fullmatch(r"# ?\| *default_exp \S+\s*", source):
        note = f"::: {{.module}}\nCells with a blue edge are exported to `levy_nbdev.{source.split()[-1]}`.\n:::"
        return {"cell_type": "markdown", "metadata": {}, "source": note}
    if re.search(r"(?m)^# ?\| *export", source):
        source = f"#| classes: exported\n{source}"
    return cell | {"source": source, "outputs": [without_scripts(output) for output in cell["outputs"]]}


def gather(page: Path, sources: Path) -> None:
    "Put a page among the site's sources."
    relinked, text = partial(relink, page=page, sources=sources), page.read_text("utf-8")
    if page.suffix == ".ipynb":
        notebook = json.loads(text)
        text = json.dumps(notebook | {"cells": [shown(cell, relinked) for cell in notebook["cells"]]})
    else:
        title, _, body = replace_links(text, relinked).partition("\n")
        title = "Overview" if page == README else title.removeprefix("# ")
        text = f"---\n{yaml.safe_dump({'title': title})}---\n{body}"
    (sources / place(page)).parent.mkdir(parents=True, exist_ok=True)
    (sources / place(page)).write_text(text, "utf-8")


def sidebar(pages: list[Path]) -> list:
    "A section for each folder, named by the link to it in the landing page's map, or else after the folder."
    the_map = prose(INDEX).partition("## The map")[2]
    names = [(text, follow(INDEX, link)[0]) for text, link in re.findall(r"\[([^]]+)\]\(([^)]+)\)", the_map)]

    def name(folder: Path) -> str:
        number, _, words = folder.name.partition("_")
        at = next((i for i, (_, target) in enumerate(names) if target.is_relative_to(folder)), None)
        text = words.replace("_", " ") if at is None else names.pop(at)[0]
        return (f"Part {number}: " if folder.parent == NBS else "") + text[0].upper() + text[1:]

    def contents(folder: Path) -> list:
        inside = [folder / page.relative_to(folder).parts[0] for page in pages if page.is_relative_to(folder)]
        return [
            {"section": name(each), "contents": contents(each)} if each.is_dir() else place(each).as_posix()
            for each in dict.fromkeys(inside)
        ]

    reference = [place(page).as_posix() for page in pages if page.suffix == ".md"]
    return contents(NBS) + ([{"section": "Manual", "contents": reference}] if reference else [])


def stage(pages: list[Path], project: Path) -> None:
    "Make `project` an nbdev project whose notebooks' folder holds the whole site."
    sources = project / "nbs"
    shutil.copytree(HERE, sources, ignore=shutil.ignore_patterns("*.py", "__pycache__"))
    for page in pages:
        gather(page, sources)
    website: dict = {"sidebar": {"contents": sidebar(pages)}}
    if address := os.environ.get("SITE_URL"):
        website["site-url"] = address
    if address := os.environ.get("REPO_URL"):
        website["navbar"] = {"tools": [{"icon": "github", "href": address, "aria-label": "The repository"}]}
    (sources / "sidebar.yml").write_text(yaml.safe_dump({"website": website}), "utf-8")
    shutil.copy(ROOT / "settings.ini", project)


def main(names: list[str]) -> None:
    if not shutil.which("quarto"):  # nbdev would try to install it, as root
        sys.exit("The site needs Quarto, and `quarto` is not on the PATH. See https://quarto.org/docs/get-started/")
    pages, chosen = notebooks() + manual(), {Path(name).resolve() for name in names}
    if unknown := chosen - set(pages):
        sys.exit(f"Not a page of the book or the manual: {unknown.pop()}")
    with tempfile.TemporaryDirectory() as project:
        stage([page for page in pages if not chosen or page in chosen | {INDEX}], Path(project))
        if subprocess.run([Path(sys.executable).with_name("nbdev_docs"), "--n_workers", "0"], cwd=project).returncode:
            sys.exit("nbdev_docs failed.")
        shutil.rmtree(OUTPUT, ignore_errors=True)
        shutil.move(Path(project, OUTPUT.name), OUTPUT)
    if not chosen and (found := faults(OUTPUT)):
        sys.exit("\n".join(found))
    print(f"To read the site: python -m http.server --bind 127.0.0.1 --directory {os.path.relpath(OUTPUT)}")


if __name__ == "__main__":
    main(sys.argv[1:])
