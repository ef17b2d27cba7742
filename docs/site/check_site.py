"""Faults of a built site: broken links, files fetched from elsewhere, and mathematics that was not typeset."""

from html.parser import HTMLParser
from pathlib import Path
from urllib.parse import unquote, urlsplit


class Page(HTMLParser):
    "What one page of HTML offers as anchors, links to and loads."

    def __init__(self, file: Path) -> None:
        super().__init__()
        self.anchors: set[str | None] = {""}
        self.links: list[str] = []
        self.loads: list[str] = []
        self.untypeset = 0
        self.feed(file.read_text("utf-8"))

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        given = dict(attrs)
        self.anchors.add(given.get("id"))
        if address := given.get("href") or given.get("src"):
            loaded = "src" in given or given.get("rel") == "stylesheet"
            (self.loads if loaded else self.links).append(address)
        # Pandoc leaves in such a span any TeX that it cannot turn into MathML.
        self.untypeset += tag == "span" and "math" in (given.get("class") or "").split()


def faults(site: Path) -> list[str]:
    "A line for each fault of the site in the folder `site`."
    site = site.resolve()
    pages = {file: Page(file) for file in sorted(site.rglob("*.html"))}
    found = [] if site / "index.html" in pages else ["there is no index.html"]
    for file, page in pages.items():
        name = file.relative_to(site)
        found += [f"{name}: loads {address} from elsewhere" for address in page.loads if urlsplit(address).netloc]
        if page.untypeset:
            found.append(f"{name}: {page.untypeset} of its formulas could not be typeset")
        for address in dict.fromkeys(page.links + page.loads):
            parts = urlsplit(address)
            if parts.scheme or parts.netloc:
                continue
            target = (file.parent / unquote(parts.path)).resolve() if parts.path else file
            target = target / "index.html" if target.is_dir() else target
            if not (target.is_relative_to(site) and target.is_file()):
                found.append(f"{name}: {address} leads to no file")
            elif target in pages and unquote(parts.fragment) not in pages[target].anchors:
                found.append(f"{name}: {address} leads to no heading")
    return found
