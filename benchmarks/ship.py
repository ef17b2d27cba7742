"""Error at the hidden fixes of a real ship, with jumps and with a Gaussian smoother of the same dynamics.

    LEVY_DATA=folder python benchmarks/ship.py [MMSI]

The folder holds ais_solent_2016.csv.gz. A fifth of the ship's first 400 fixes are hidden at random.
"""

import os
import sys
from pathlib import Path

import numpy as np

import levy_nbdev as lv

METRES_PER_DEGREE = 111_195


def main(mmsi: int) -> None:
    path, columns = Path(os.environ["LEVY_DATA"]) / "ais_solent_2016.csv.gz", ["Longitude_degrees", "Latitude_degrees"]
    track = lv.read_series(path, value=columns, where={"MMSI": mmsi}).iloc[:400]
    metres = METRES_PER_DEGREE * np.array([np.cos(np.radians(track.iloc[0, 1])), 1])
    hidden = np.random.default_rng(0).choice(np.arange(1, len(track) - 1), len(track) // 5, replace=False)
    seen = track.copy()
    seen.iloc[hidden] = np.nan

    # Rare jumps would not do, since a sharp turn can outweigh any rate. These have no size.
    nothing = lv.CompoundPoisson(rate=1e-12, sizes=lv.Uniform(1e-30, 2e-30))
    no_jumps = lv.NVM(nothing, diffusion=lv.LogUniform(1e-12, 1e6))
    distances = {}
    for name, model in {"jumps": lv.Langevin(), "Gaussian": lv.Langevin(driver=no_jumps)}.items():
        post = lv.fit(seen, model, time_unit="1s", seed=0, progress=False)
        errors = (post.states()["mean"].values[:, :2] - track.to_numpy())[hidden] * metres
        distances[name] = np.hypot(*errors.T)
        print(f"{name}: worst R-hat {post.summary().r_hat.max():.3f}")
    moving = track.diff().to_numpy()[hidden].any(axis=1)  # a moored ship repeats its fix
    for label, chosen in {"all": np.ones_like(moving), "moving": moving}.items():
        gain = (distances["Gaussian"] - distances["jumps"])[chosen]
        print(f"{label}: {len(gain)} hidden fixes; mean gain {gain.mean():.2f} ± {gain.std() / len(gain) ** 0.5:.2f} m")
        for name, distance in distances.items():
            d = distance[chosen]
            print(f"  {name:9} rms {np.sqrt(np.mean(d**2)):.2f} m  mean {d.mean():.2f} m  median {np.median(d):.2f} m")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 235013375)
