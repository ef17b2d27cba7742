"""docs/api.md, and what type checkers are told, against the code."""

import ast
import inspect

import reference

import levy_nbdev as lv

PAGE = reference.PAGE.read_text("utf-8")


def test_the_page_is_what_the_docstrings_give():
    assert PAGE.splitlines() == reference.page().splitlines(), "Run 'make reference'."


def test_every_public_name_is_listed():
    owners = {owner: reference.OWNERS[owner] for owner in ("lv", "post", "panel", "forecast", "filter")}
    public = [f"{owner}.{name}" for owner, thing in owners.items() for name in dir(thing) if not name.startswith("_")]
    assert [name for name in public if f"### `{name}`" not in PAGE] == []


def test_an_entry_has_its_signature_its_text_and_a_line_for_each_argument():
    def smooth(data, *, width=3, edges="keep"):
        """Smooth `data`.

        width, edges: Of the
            window.

        Returns a copy.
        """

    assert list(reference.entry("lv.smooth", smooth, {})) == [
        "### `lv.smooth`",
        '`lv.smooth(data, *, width=3, edges="keep")`<br>Smooth `data`. Returns a copy.',
        "",
        "- `width`, `edges`: Of the window.",
        "",
    ]


def test_type_checkers_are_told_of_every_public_name():
    imports = [node for node in ast.walk(ast.parse(inspect.getsource(lv))) if isinstance(node, ast.ImportFrom)]
    told = {f"from .{node.module} import {ast.unparse(name)}" for node in imports if node.level for name in node.names}
    assert told == {f"from .{module} import {name} as {name}" for name, module in lv._MODULE_OF.items()}
