"""The README's picture: the top of the report that `levy demo` writes. Needs `chromium` on the PATH.

python benchmarks/overview.py
"""

import shutil
import tempfile
from pathlib import Path

import pandas as pd
from evidence import PAGE, publish
from playwright.sync_api import sync_playwright

import levy_nbdev as lv
from levy_nbdev.cli.commands import run


def photograph(report: Path, picture: Path) -> None:
    "The `report` from its heading to the foot of its first chart."
    with sync_playwright() as driver:
        page = driver.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        page.set_viewport_size({"width": 960, "height": 1200})
        page.goto(report.as_uri())
        chart = page.locator("canvas").first.bounding_box()
        assert chart is not None
        page.screenshot(path=picture, clip={"x": 0, "y": 0, "width": 960, "height": chart["y"] + chart["height"]})


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        assert run(["demo", "--out", folder]) == 0
        photograph(Path(folder, "report.html"), PAGE.with_name("overview.png"))
        post = lv.load(Path(folder, "posterior.nc"))
    found = {"Probable episodes": post.episodes(), "Probable jumps": post.events()}
    row = {name: (table.probability > 0.5).sum() for name, table in found.items()}
    row["Worst R-hat"] = f"{post.summary().r_hat.max():.3f}"
    publish("overview.py", pd.DataFrame(row, pd.Index(["Google, 2004 to 2008"], name="Series")))
