"""Keeps docs/evidence.md, whose tables the benchmarks write.

    python benchmarks/evidence.py

Each table is stamped with a fingerprint of the code that it measured. This command marks the tables whose code has
since changed, and lists the commands that would measure them again.
"""

import ast
import hashlib
import os
import re
from collections.abc import Iterator
from functools import cache
from pathlib import Path

import pandas as pd

import levy_nbdev as lv

PAGE = Path(__file__).resolve().parent.parent / "docs/evidence.md"
TABLE = re.compile(r"(?ms)^<!-- (?P<study>\w+\.py[\w ]*) -->\n(?P<body>.*?)<!-- end -->$")
STAMP = re.compile(r"(?m)^From `(?P<command>[^`]+)`, on code `(?P<code>\w+)`\.(?P<mark>[^<\n]*)")
STALE = " **The code has changed since.**"
UNMEASURED = re.compile(r"(cli|files|report)/.*|.*plots\.py")  # code that only reads data, or shows results
SETTINGS = ("ONLY", "SEEDS")  # environment variables that shorten a study


class _WithoutWords(ast.NodeTransformer):
    "Drops docstrings, annotations, imports and the wording of messages."

    def generic_visit(self, node: ast.AST) -> ast.AST:
        for name in "annotation", "returns":
            if hasattr(node, name):
                setattr(node, name, None)
        return super().generic_visit(node)

    def visit_Expr(self, node: ast.Expr) -> ast.AST | None:
        return None if isinstance(node.value, ast.Constant) else self.generic_visit(node)

    def visit_ImportFrom(self, node: ast.ImportFrom) -> None:
        return None

    visit_Import = visit_ImportFrom

    def visit_JoinedStr(self, node: ast.JoinedStr) -> ast.AST:
        node.values = [x for x in node.values if getattr(x, "value", None) != ""]  # Python 3.12 adds empty pieces
        return self.generic_visit(node)

    def visit_Constant(self, node: ast.Constant) -> ast.AST:
        return ast.Constant("") if isinstance(node.value, str) and " " in node.value else node


def _spelt(node: object) -> object:
    "A tree as nested lists. Empty fields are left out, since each version of Python has its own."
    if isinstance(node, ast.AST):
        return [type(node).__name__, *([name, _spelt(x)] for name, x in ast.iter_fields(node) if x not in (None, []))]
    return [_spelt(each) for each in node] if isinstance(node, list) else node


def _definitions(body: list[ast.stmt]) -> Iterator[str]:
    for node in body:
        if isinstance(node, ast.ClassDef):
            yield from _definitions(node.body)
        elif not (isinstance(node, ast.Assign) and ast.unparse(node.targets[0]) == "__all__"):
            yield repr(_spelt(node))


@cache
def fingerprint(package: Path = Path(lv.__file__).parent) -> str:
    "Changes with any function or constant of the `package`, but not when one is moved or its words are changed."
    files = [x for x in package.glob("*/**/*.py") if not UNMEASURED.fullmatch(x.relative_to(package).as_posix())]
    trees = (_WithoutWords().visit(ast.parse(file.read_text("utf-8"))) for file in files)
    definitions = sorted(x for tree in trees for x in _definitions(tree.body))
    return hashlib.sha256("\n".join(definitions).encode()).hexdigest()[:8]


def as_markdown(table: pd.DataFrame) -> str:
    "A `table` whose cells are already worded. Its index is the first column, and missing cells are blank."
    table = table.astype(object).where(table.notna(), "").astype(str)
    sides = ["---" if table[name].str.match(r"[A-Za-z`]").any() else "--:" for name in table]
    rows = [[table.index.name or "", *table], ["---", *sides], *table.itertuples()]
    return "\n".join(f"| {' | '.join(map(str, row))} |" for row in rows)


def publish(study: str, *tables: pd.DataFrame, page: Path = PAGE) -> None:
    "Print the `tables` of a `study`, such as 'risk.py daily'. If the `page` has a place for them, write them there."
    print("", study, text := "\n\n".join(map(as_markdown, tables)), sep="\n", flush=True)
    settings = "".join(f"{name}={os.environ[name]} " for name in SETTINGS if name in os.environ)
    stamp = f"From `{settings}python benchmarks/{study}`, on code `{fingerprint()}`."
    new = f"<!-- {study} -->\n{text}\n\n{stamp}<!-- end -->"
    page.write_text(TABLE.sub(lambda x: new if x["study"] == study else x[0], page.read_text("utf-8")), "utf-8")


def marked(text: str) -> str:
    "The `text` of the page, with a mark under just those tables that were measured on other code."
    return STAMP.sub(lambda x: x[0].removesuffix(x["mark"]) + STALE * (x["code"] != fingerprint()), text)


if __name__ == "__main__":
    PAGE.write_text(text := marked(PAGE.read_text("utf-8")), "utf-8")
    print("\n".join(x["command"] for x in STAMP.finditer(text) if x["mark"]) or "Every table is of today's code.")
