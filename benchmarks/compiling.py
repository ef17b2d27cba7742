"""What compiling costs.

shapes  a first fit from an empty cache, and then further shapes of model

Each fit is of 100 rows, with few draws, in a process of its own. Its CPU-seconds include those of any children.
"""

import os
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd
from studies import Cases, rows, run_studies, table_of
from yardstick import yardstick

FIT = """import numpy as np, pandas as pd, levy_nbdev as lv
y = pd.DataFrame(np.random.default_rng(0).standard_t(2, (100, 2)).cumsum(axis=0))
volatility, outliers = lv.Volatility(), lv.Outliers()
lv.fit({}, draws=20, thin=1, chains=1, seed=0, progress=False)"""
SHAPES = {
    "`Direct()`": "y[0], lv.Direct()",
    "Again": "y[0], lv.Direct()",
    "Then a volatility": "y[0], lv.Direct(volatility=volatility)",
    "Outliers": "y[0], lv.Direct(outliers=outliers)",
    "Both": "y[0], lv.Direct(volatility=volatility, outliers=outliers)",
    "`Langevin()`": "y[0], lv.Langevin()",
    "Two columns": "y, lv.Direct()",
}


def seconds(arguments: str, cache: str) -> float:
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    command = [sys.executable, "-W", "ignore", "-c", FIT.format(arguments)]
    subprocess.run(command, env=os.environ | {"LEVY_CACHE": cache}, check=True)
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def in_turn() -> dict[str, float]:
    with tempfile.TemporaryDirectory() as cache:
        return {name: seconds(each, cache) for name, each in SHAPES.items()} | {"Yardstick, ms": 1e3 * yardstick()}


def shapes(_: Path) -> Cases:
    yield "CPU-seconds", in_turn


@table_of(shapes)
def shapes_table(cases: pd.DataFrame) -> pd.DataFrame:
    return rows("First fit of", cases.map("{:.1f}".format).to_dict("index"))


if __name__ == "__main__":
    run_studies(__doc__, [shapes_table])
