"""What the tests of the reader share."""

import warnings

import numpy as np
import pandas as pd

import levy_nbdev as lv


def read(folder, content, **options):
    "The series in a file with this content, and its warnings as one text."
    (path := folder / "data.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        series = lv.read_series(path, **options)
    assert all(warning.category is lv.DataWarning for warning in seen), [str(warning) for warning in seen]
    return series, "\n".join(str(warning.message) for warning in seen)


def check(series, times, values):
    assert list(series.index) == [pd.Timestamp(time) if isinstance(time, str) else time for time in times]
    np.testing.assert_array_equal(series.to_numpy(), np.array(values, float))


def expect(folder, content, times, values, warning="", **options):
    "Check the series in a file. It must give a warning with these words, or none."
    series, said = read(folder, content, **options)
    check(series, times, values)
    assert warning in said if warning else not said
    return series
