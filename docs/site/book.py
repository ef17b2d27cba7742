"""The book and the manual as they stand in the checkout: their pages, in order, and the links between them."""

import json
import re
from collections.abc import Callable
from pathlib import Path
from urllib.parse import unquote

ROOT = Path(__file__).resolve().parents[2]
NBS, DOCS, README = ROOT / "nbs", ROOT / "docs", ROOT / "README.md"
INDEX = NBS / "index.ipynb"

FENCE = r"(?ms:^ *```.*?^ *```)"
# Code and mathematics are matched first, so that `f[i](x)` is not taken for a link.
LINK = re.compile(rf"{FENCE}|`[^`]+`|\$\$(?s:.+?)\$\$|\$[^$\n]+\$|\]\((?P<link>(?:[^()\s]|\([^()\s]*\))+)\)")


def notebooks() -> list[Path]:
    "Every notebook, in reading order."
    return [INDEX, *sorted(path for path in NBS.rglob("[0-9]*.ipynb") if ".ipynb_checkpoints" not in path.parts)]


def manual() -> list[Path]:
    "The README, then the pages of docs/ in the order of its table."
    table = "\n".join(line for line in prose(README).splitlines() if line.startswith("|"))
    listed = [follow(README, link)[0] for link in links(table)]
    return [README, *dict.fromkeys(page for page in [*listed, *sorted(DOCS.glob("*.md"))] if page.parent == DOCS)]


def cells(notebook: Path, kind: str | None = None) -> list[str]:
    "The source of each cell, or of each of one kind."
    found = json.loads(notebook.read_text("utf-8"))["cells"]
    return ["".join(cell["source"]) for cell in found if kind in (None, cell["cell_type"])]


def prose(page: Path) -> str:
    return "\n\n".join(cells(page, "markdown")) if page.suffix == ".ipynb" else page.read_text("utf-8")


def headings(page: Path) -> list[str]:
    return re.findall(r"(?m)^#+ +(.*\S)", re.sub(FENCE, "", prose(page)))


def slug(heading: str) -> str:
    "The anchor that GitHub and the site give a heading."
    return re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-")


def anchors(page: Path) -> list[str]:
    "The anchors of a page in a checkout. Jupyter, unlike GitHub, keeps a heading's capitals and punctuation."
    return [
        text.replace("`", "").replace(" ", "-") if page.suffix == ".ipynb" else slug(text) for text in headings(page)
    ]


def is_local(link: str | None) -> bool:
    return link is not None and not re.match(r"[a-z]+:", link)


def links(text: str) -> list[str]:
    "The links and images of some Markdown that stay within the project."
    return [match["link"] for match in LINK.finditer(text) if is_local(match["link"])]


def replace_links(text: str, replace: Callable[[str], str]) -> str:
    return LINK.sub(lambda match: f"]({replace(match['link'])})" if is_local(match["link"]) else match[0], text)


def follow(page: Path, link: str) -> tuple[Path, str]:
    "The file and the anchor that a link on `page` leads to."
    name, _, anchor = unquote(link).partition("#")
    return (page.parent / name).resolve() if name else page, anchor


def arrives(page: Path, link: str) -> bool:
    "Whether a link on `page` leads to a file of the project, and to a heading there if it names one."
    target, anchor = follow(page, link)
    if not (target.is_file() and target.is_relative_to(ROOT)):
        return False
    return not anchor or (target.suffix in (".md", ".ipynb") and anchor in anchors(target))
