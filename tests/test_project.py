"""The book's own rules: its order, its links, and the README's example."""

import json
import re
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import levy_nbdev as lv

ROOT = Path(__file__).parent.parent
NOTEBOOKS = sorted((ROOT / "nbs").glob("*.ipynb"))


def cells(notebook, kind):
    return ["".join(cell["source"]) for cell in json.loads(notebook.read_text())["cells"] if cell["cell_type"] == kind]


def test_exported_cells_import_only_from_earlier_notebooks():
    earlier, late = set(), set()
    for notebook in NOTEBOOKS:
        code = cells(notebook, "code")
        exported = "\n".join(cell for cell in code if re.match(r"# ?\| export", cell))
        modules = re.findall(r"from levy_nbdev\.([\w.]+) import", exported)
        late |= {
            module for module in modules if (ROOT / "levy_nbdev" / f"{module.replace('.', '/')}.py").exists()
        } - earlier
        earlier |= set(re.findall(r"default_exp ([\w.]+)", "\n".join(code)))
    assert late == {"model.simulation"}  # Model.simulate loads it when called


def test_each_notebook_points_to_the_next():
    for notebook, following in zip(NOTEBOOKS, NOTEBOOKS[1:], strict=False):
        assert following.name in cells(notebook, "markdown")[-1], notebook.name


def test_links_lead_to_files():
    pages = {path: path.read_text() for path in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]}
    pages |= {notebook: "\n".join(cells(notebook, "markdown")) for notebook in NOTEBOOKS}
    links = [(page, link) for page, text in pages.items() for link in re.findall(r"\]\(([\w./-]+\.[a-z]+)[)#]", text)]
    assert len(links) > len(NOTEBOOKS)
    assert [(page.name, link) for page, link in links if not (page.parent / link).exists()] == []


def test_every_public_name_loads_and_is_documented():
    docs = "".join(path.read_text() for path in (ROOT / "docs").glob("*.md"))
    assert [name for name in lv.__all__ if not (getattr(lv, name).__doc__ and name in docs)] == []


@pytest.mark.filterwarnings("ignore::levy_nbdev.core.errors.ConvergenceWarning")
def test_the_readme_example_runs(tmp_path, monkeypatch, capsys):
    changes = np.random.default_rng(0).normal(size=60) + 20 * (np.arange(60) == 30)
    dates = pd.date_range("2024-01-01", periods=60, name="date")
    pd.Series(100 + changes.cumsum(), dates, name="price").to_csv(tmp_path / "prices.csv")
    monkeypatch.chdir(tmp_path)
    exec(re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL).group(1), {})
    plt.close()
    assert "2024-01-31" in capsys.readouterr().out
    assert (tmp_path / "overview.png").stat().st_size > 0
