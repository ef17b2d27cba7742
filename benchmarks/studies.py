"""Runs studies case by case, keeps each result so that a later run goes on from there, and words their tables.

A study is a function that yields named cases. A function marked `@table_of(study)` turns their results into a table
for docs/evidence.md. The results are kept under the fingerprint of the package, which does not cover these scripts:
after changing what a case does, delete its folder.
"""

import argparse
import json
import os
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from evidence import fingerprint, publish

import levy_nbdev as lv
from levy_nbdev.results.diagnostics import convergence_problem, judged

Cases = Iterator[tuple[str, Callable[[], dict]]]
Study = Callable[[Path], Cases]


class Table(NamedTuple):
    "How the results of some `studies` are `worded`, as one table or several."

    worded: Callable[..., Any]
    studies: tuple[Study, ...]


def table_of(*studies: Study) -> Callable[[Callable], Table]:
    "Marks a function `NAME_table` that takes the results of each of the `studies`. NAME is its part of the script."
    return lambda worded: Table(worded, studies)


def replicates(usual: int) -> range:
    "The seeds of a study: the `usual` number, unless the environment states `SEEDS`."
    return range(int(os.environ.get("SEEDS", usual)))


def kept_fit(path: Path, fit: Callable[[], lv.Posterior]) -> lv.Posterior:
    "The posterior saved at `path`, so that several studies can share it. `fit` makes it if it is not yet there."
    if not path.exists():
        fit().save(path)
    return lv.load(path)


def covers(draws: Any, truth: Any) -> np.ndarray:
    "Whether the 90% intervals of `draws`, over (chain, draw, ...), hold the `truth`."
    lower, upper = np.quantile(draws, [0.05, 0.95], axis=(0, 1))
    return (lower <= truth) & (truth <= upper)


def convergence(*fits: Any) -> dict[str, float]:
    "How many of the `fits` pass the package's own checks, and their worst R-hat."
    passed = sum(convergence_problem(fit.record) is None for fit in fits)
    return {"fits": len(fits), "converged": passed, "r_hat": max(judged(fit.record).r_hat.max() for fit in fits)}


def converged(cases: pd.DataFrame | pd.Series) -> dict[str, str]:
    "The last cell of a table's row, from the `convergence` of its `cases`, or of its one case."
    cases = pd.DataFrame([cases]) if isinstance(cases, pd.Series) else cases
    return {"Converged": f"{cases.converged.sum():.0f}/{cases.fits.sum():.0f} ({cases.r_hat.max():.2f})"}


def bold(cell: Any, marked: bool) -> str:
    return f"**{cell}**" if marked else str(cell)


def number(x: float, form: str = ".2f") -> str:
    return "" if pd.isna(x) else format(x, f"{form[:1]}z{form[1:]}" if form[0] == "+" else form).replace("-", "−")


def mean(values: pd.Series, digits: int = 2) -> str:
    "With its standard error."
    return "" if values.isna().all() else f"{number(values.mean(), f'.{digits}f')} ± {values.sem():.{digits}f}"


def lead(gain: float, error: float, digits: int = 3) -> str:
    "Our `gain` over a rival, in bold if it is a loss of over two standard errors."
    return "" if pd.isna(gain) else bold(f"{number(gain, f'+.{digits}f')} ± {error:.{digits}f}", gain < -2 * error)


def mean_lead(gains: pd.Series, digits: int = 3) -> str:
    return lead(gains.mean(), gains.sem(), digits)


def held(shares: pd.Series) -> str:
    """The percentage of 90% intervals that hold, from each series' share of them.

    It is bold if it falls short of 90 by over two standard errors: its own, or those of an exact interval if less.
    """
    if (shares := shares.dropna().astype(float)).empty:
        return ""
    error = min(shares.sem(), 0.3 / len(shares) ** 0.5)
    return bold(f"{100 * shares.mean():.0f} ± {100 * shares.sem():.0f}", shares.mean() < 0.9 - 2 * error)


def groups(cases: pd.DataFrame) -> Any:
    "The `cases` by their names, less the last word, which is the seed."
    return cases.groupby(lambda name: name.rpartition(" ")[0], sort=False)


def rows(heading: str, cells: dict[str, dict]) -> pd.DataFrame:
    "A table from the `cells` of each row. `heading` stands over the rows' names."
    named = {name[:1].upper() + name[1:]: each for name, each in cells.items()}
    return pd.DataFrame(list(named.values()), pd.Index(list(named), name=heading), dtype=object)


def across(table: pd.DataFrame) -> pd.DataFrame:
    "The `table` on its side."
    return table.T.rename_axis(table.index.name)


def results_of(study: Study, root: Path) -> pd.DataFrame:
    "A row for each case of the `study`. Only the cases that are not yet kept under `root` are run."
    (folder := root / study.__name__).mkdir(parents=True, exist_ok=True)
    found = {}
    for name, case in study(folder):
        if not (path := folder / f"{name.replace('/', '')}.json").exists():
            start = time.process_time()
            (draft := path.with_suffix(f".{os.getpid()}")).write_text(json.dumps(case(), default=float))
            draft.replace(path)
            print(f"{study.__name__}, {name}: {time.process_time() - start:.1f} s", file=sys.stderr, flush=True)
        found[name] = json.loads(path.read_text())
    return pd.DataFrame(list(found.values()), list(found))


def condensed(part: str, table: pd.DataFrame) -> pd.DataFrame:
    "The `table` of a `part`'s cases, or its summary if it is long."
    return table.agg(["mean", "sem", "median", "max"]) if len(table) > 12 else table


def run_studies(
    about: str | None,
    studies: list[Table | Study],
    condense: Callable[[str, pd.DataFrame], pd.DataFrame] = condensed,
) -> None:
    "The command line of a script. A `Table` is published. A bare study is passed through `condense`, and printed."
    parts = {(x.worded if isinstance(x, Table) else x).__name__.removesuffix("_table"): x for x in studies}
    parser = argparse.ArgumentParser(description=about, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="+", choices=parts, help="with no arguments at all, the first")
    parser.add_argument("--results", type=Path, default=Path("benchmark-results"), help="where the cases are kept")
    given, script = parser.parse_args(sys.argv[1:] or list(parts)[:1]), Path(sys.argv[0])
    root = given.results / fingerprint() / script.stem
    warnings.simplefilter("ignore", lv.ConvergenceWarning)  # the tables count the fits that converged
    warnings.simplefilter("ignore", lv.ResolutionWarning)  # some studies look below it on purpose
    for name in given.parts:
        if isinstance(part := parts[name], Table):
            tables = part.worded(*(results_of(study, root) for study in part.studies))
            publish(f"{script.name} {name}", *(tables if isinstance(tables, tuple) else [tables]))
        else:
            table = condense(name, cases := results_of(part, root))
            print(f"\n{name}, {len(cases)} cases\n{table.T.to_string(float_format='{:.4f}'.format)}", flush=True)
