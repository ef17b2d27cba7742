"""Inputs and exposures on their way from the user's tables to the rows, and into files."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import levy_nbdev as lv
from levy_nbdev.cli.options import Source
from levy_nbdev.core.observations import prepare
from levy_nbdev.results.checkpoints import check_identity, identity

DAYS = pd.date_range("2024", periods=6)
Y = pd.Series([1.0, 4, np.nan, 2, 0, 3], DAYS, name="y")
TABLE = pd.DataFrame({"heat": [0.0, 1, 1, 0, 2, 0], "hours": [8.0, 4, np.nan, 8, 2, 1]}, DAYS)


def test_they_follow_their_rows():
    with pytest.warns(lv.DataWarning, match="sorted"):
        known = prepare(Y[::-1], inputs=TABLE[["heat"]], exposure=TABLE["hours"]).known
    assert_array_equal(np.c_[known.inputs, known.exposure], TABLE)
    assert prepare(Y, exposure=2).known.exposure.tolist() == [2] * 6


@pytest.mark.parametrize(
    "stated, message",
    [
        (dict(exposure=TABLE["heat"]), "must be positive.* is 0 at 2024-01-01"),
        (dict(exposure=TABLE["hours"].shift()), "missing at 2024-01-01"),
        (dict(exposure=TABLE), "one column"),
        (dict(exposure=list("abcdef")), "must hold numbers"),
        (dict(inputs=TABLE.shift()), "the input 'heat' is missing at 2024-01-01"),
    ],
)
def test_bad_ones_are_refused(stated, message):
    with pytest.raises(lv.DataError, match=message):
        prepare(Y, **stated)


def test_a_keyword_that_no_part_uses_is_refused():
    model = lv.Direct(noise=1, driver=lv.NVM(lv.NoJumps(), mu=0, diffusion=1))
    for call in lambda: lv.fit(Y, exposure=2, progress=False), lambda: model.simulate(range(6), exposure=2):
        with pytest.raises(lv.ModelError, match="exposure= was given, but no part"):
            call()


@pytest.mark.parametrize("keyword", ["inputs", "exposure"])
def test_a_checkpoint_knows_them(keyword):
    settings = dict(seed=0, chains=1, moves="all", block=[], requested={})
    one, other = (identity(lv.Direct(), prepare(Y, **{keyword: x * TABLE["hours"]}), settings) for x in (1, 2))
    with pytest.raises(lv.DataError, match=f"with other {keyword}"):
        check_identity("run.nc", one, other, False)


def test_they_are_read_beside_the_values(tmp_path):
    TABLE.assign(y=Y).to_csv(tmp_path / "a.csv", index_label="day")
    found = Source(tmp_path / "a.csv", rows="1:").series([], [], False, ["heat"], ["hours"])
    assert_array_equal(np.c_[found.inputs, found.exposure, found.data], TABLE.assign(y=Y)[1:])
