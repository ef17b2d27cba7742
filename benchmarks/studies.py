"""Runs studies case by case, and keeps each result so that a later run goes on from there."""

import argparse
import json
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path

import pandas as pd

import levy_nbdev as lv

Cases = Iterator[tuple[str, Callable[[], dict]]]


def condensed(part: str, table: pd.DataFrame) -> pd.DataFrame:
    "The `table` of a `part`'s cases, or its summary if it is long."
    return table.agg(["mean", "sem", "median", "max"]) if len(table) > 12 else table


def run_studies(
    about: str | None,
    studies: list[Callable[[Path], Cases]],
    results: str,
    condense: Callable[[str, pd.DataFrame], pd.DataFrame] = condensed,
) -> None:
    "The command line of a script with these `studies`, whose default folder is `results`."
    parts = {each.__name__: each for each in studies}
    parser = argparse.ArgumentParser(description=about, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="+", choices=parts)
    parser.add_argument("--results", type=Path, default=Path(results))
    given = parser.parse_args()
    warnings.simplefilter("ignore", lv.ConvergenceWarning)  # the tables give R-hat and ESS where they matter
    for part in given.parts:
        (folder := given.results / part).mkdir(parents=True, exist_ok=True)
        rows = {}
        for name, case in parts[part](folder):
            if not (path := folder / f"{name}.json").exists():
                path.write_text(json.dumps(case(), default=float))
            rows[name] = json.loads(path.read_text())
        table = condense(part, pd.DataFrame(rows).T)
        print(f"\n{part}, {len(rows)} cases\n{table.T.to_string(float_format='{:.4f}'.format)}", flush=True)
