"""Files in version 3 of the saved fit and version 1 of the panel, which every later release must open whole."""

from pathlib import Path

import numpy as np
import pytest

import levy_nbdev as lv

pytestmark = pytest.mark.filterwarnings("ignore::levy_nbdev.core.errors.ConvergenceWarning")
HERE = Path(__file__).parent


@pytest.mark.parametrize(
    "name, means, ahead",
    [
        ("fit_v3", {"correlation": -0.154558, "input": -0.032927, "drift_coefficient": 0.087660}, "inputs"),
        ("fit_v3_counts", {"dispersion": 0.017622}, "exposure"),
    ],
)
def test_a_fit_opens_forecasts_and_goes_on(name, means, ahead):
    post = lv.load(HERE / f"{name}.nc")
    assert {each: post.draws[each].mean().item() for each in means} == pytest.approx(means, abs=1e-6)
    known = {"inputs": {"rain": [1.0]}, "exposure": 2.0}[ahead]
    assert np.isfinite(post.forecast(1, particles=100, **{ahead: known}).mean).all()
    assert post.extend(3, progress=False).draws.sizes["draw"] == 13


def test_a_panel_opens_and_goes_on():
    panel = lv.load(HERE / "panel_v1.nc")
    assert list(panel) == ["a", "b", "c"]
    assert panel.summary()["mean"]["scale_spread"] == pytest.approx(0.364690, abs=1e-6)
    assert panel["b"].draws["noise"].mean().item() == pytest.approx(0.288557, abs=1e-6)
    assert panel.extend(3, progress=False)["b"].draws.sizes["draw"] == 13
