"""Error at the hidden fixes of a real ship from LEVY_DATA, smoothed with jumps and without.

hidden  a fifth of the ship's first 400 fixes are hidden at random
"""

import os
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from studies import (
    Cases,
    converged,
    convergence,
    mean_lead,
    number,
    rows,
    run_studies,
    table_of,
)

import levy_nbdev as lv

METRES_PER_DEGREE, MMSI = 111_195, 235013375


def distances(model: Any) -> dict:
    "From each hidden fix to the smoothed track of a default fit, in metres; and whether the ship was then moving."
    path, columns = Path(os.environ["LEVY_DATA"]) / "ais_solent_2016.csv.gz", ["Longitude_degrees", "Latitude_degrees"]
    track = lv.read_series(path, value=columns, where={"MMSI": MMSI}).iloc[:400]
    metres = METRES_PER_DEGREE * np.array([np.cos(np.radians(track.iloc[0, 1])), 1])
    chosen = np.random.default_rng(0).choice(np.arange(1, len(track) - 1), len(track) // 5, replace=False)
    seen = track.copy()
    seen.iloc[chosen] = np.nan
    post = lv.fit(seen, model, time_unit="1s", seed=0, progress=False)
    errors = (post.states()["mean"].values[:, :2] - track.to_numpy())[chosen] * metres
    moving = track.diff().to_numpy()[chosen].any(axis=1)  # a moored ship repeats its fix
    return {"metres": np.hypot(*errors.T).tolist(), "moving": moving.tolist()} | convergence(post)


def hidden(_: Path) -> Cases:
    yield "jumps", partial(distances, lv.Langevin())
    yield "Gaussian", partial(distances, lv.Langevin(driver=lv.NVM(lv.NoJumps())))


@table_of(hidden)
def hidden_table(cases: pd.DataFrame) -> pd.DataFrame:
    def row(x: pd.DataFrame) -> dict:
        cells = {"Fixes": len(x), "Mean error, m": number(x.jumps.mean()), "Gaussian's": number(x.Gaussian.mean())}
        cells |= {"Gain": mean_lead(x.Gaussian - x.jumps, 2), "Rms error": number((x.jumps**2).mean() ** 0.5)}
        return cells | {"Gaussian's rms": number((x.Gaussian**2).mean() ** 0.5)} | converged(cases)

    errors = pd.DataFrame(cases.metres.to_dict())
    return rows("Hidden", {"All": row(errors), "Under way": row(errors[cases.moving["jumps"]])})


if __name__ == "__main__":
    run_studies(__doc__, [hidden_table])
