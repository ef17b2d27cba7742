"""docs/api.md, and what type checkers are told, against the code. A failure prints the text that is wanted."""

import ast
import inspect
import re
from pathlib import Path

import levy_nbdev as lv
from levy_nbdev.forecast.forecasts import Filter, Forecast

PAGE = (Path(__file__).parent.parent / "docs/api.md").read_text(encoding="utf-8")
COMPLETE = {"lv": lv, "post": lv.Posterior, "panel": lv.Panel, "forecast": Forecast, "filter": Filter}
OWNERS = COMPLETE | {"model": lv.Direct, "driver": lv.NVM, "subordinator": lv.TemperedStable}
ENTRIES = re.findall(r"`((\w+)\.(\w+)[^`]*)`", "\n".join(re.findall(r"(?m)^\| (`.*?`) \|", PAGE)))


def entry(owner, name):
    "A name as the page should show it: with its signature, unless users never call it."
    thing = getattr(OWNERS[owner], name)
    if not callable(thing) or (inspect.isclass(thing) and issubclass(thing, Exception | lv.Posterior | lv.Panel)):
        return f"{owner}.{name}"
    parameters = [p.replace(annotation=p.empty) for p in inspect.signature(thing).parameters.values()]
    return f"{owner}.{name}{inspect.Signature([p for p in parameters if p.name != 'self'])}".replace("'", '"')


def test_signatures_match_the_code():
    wrong = [entry(owner, name) for text, owner, name in ENTRIES if text != entry(owner, name)]
    assert not wrong, "docs/api.md should say:\n" + "\n".join(wrong)


def test_every_public_name_is_listed():
    public = {(owner, name) for owner, thing in COMPLETE.items() for name in dir(thing) if not name.startswith("_")}
    missing = sorted(public - {(owner, name) for _, owner, name in ENTRIES})
    assert not missing, "docs/api.md lacks:\n" + "\n".join(f"| `{entry(*each)}` | |" for each in missing)


def test_links_lead_to_headings():
    anchors = re.findall(r"\]\(([\w-]+\.md)#([\w-]+)\)", PAGE)
    assert anchors
    for page, anchor in anchors:
        headings = re.findall(r"(?m)^#+ (.*)", (Path(__file__).parent.parent / "docs" / page).read_text("utf-8"))
        assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings], page


def test_type_checkers_are_told_of_every_public_name():
    imports = [node for node in ast.walk(ast.parse(inspect.getsource(lv))) if isinstance(node, ast.ImportFrom)]
    told = {f"from .{node.module} import {ast.unparse(name)}" for node in imports if node.level for name in node.names}
    assert told == {f"from .{module} import {name} as {name}" for name, module in lv._MODULE_OF.items()}
