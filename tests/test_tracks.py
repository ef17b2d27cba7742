"""Tracks in degrees: the plane, the way back, error ellipses, and mistakes."""

import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import levy_nbdev as lv
from levy_nbdev.forecast.forecasts import Forecast
from levy_nbdev.forecast.particle_filter import Mixtures

EARTH = pytest.importorskip("pyproj").Geod(ellps="WGS84")
ELLIPSE = ("major", "minor", "angle")
PLACES = [(10, 50), (180, -17), (-179.99, 65), (0, 0), (30, 89.9), (0, 90), (77, -90)]
pytestmark = pytest.mark.filterwarnings("error")


def around(lon=10, lat=50, n=12):
    "Fixes up to 100 km from a place, the first on it, each with an ellipse."
    rng = np.random.default_rng(0)
    lons, lats, _ = EARTH.fwd([lon] * n, [lat] * n, rng.uniform(0, 360, n), np.linspace(0, 1e5, n))
    columns = dict(lon=lons, lat=lats, major=rng.uniform(500, 900, n), minor=100, angle=rng.uniform(0, 180, n))
    return pd.DataFrame(columns, pd.date_range("2024-01-01", periods=n, freq="h", tz="UTC", name="time"))


def apart(one, other):
    return np.array(EARTH.inv(*(list(x[name]) for x in (one, other) for name in ("lon", "lat")))[2])


@pytest.mark.parametrize("stated", [False, True])
@pytest.mark.parametrize("place", PLACES, ids=str)
def test_distances_are_kept_and_the_track_comes_back(place, stated):
    fixes = around(*place)
    track = lv.to_metres(fixes, lon="lon", lat="lat", centre=place if stated else None)
    assert list(track) == ["east", "north"] and track.index.equals(fixes.index)
    np.testing.assert_allclose(np.hypot(*np.diff(track, axis=0).T), apart(fixes[1:], fixes[:-1]), rtol=1e-4)
    back = lv.to_degrees(track)
    assert list(back) == ["lon", "lat"] and back.index.equals(fixes.index)
    assert apart(back, fixes).max() < 0.01 and back["lon"].abs().max() <= 180


def test_east_is_east_in_either_convention_of_longitude():
    degree = 2 * np.pi * 6_378_137 / 360, 110_574.4  # along the equator, and from it
    for lons in [-179, 180], [181, -180]:
        track = lv.to_metres(pd.DataFrame({"x": lons, "y": [0, 1]}), "x", "y", centre=(180, 0))
        np.testing.assert_allclose(track, np.diag(degree), atol=0.1)


def test_missing_positions_and_ellipses_stay_missing():
    fixes = around().astype("Float64")
    fixes.iloc[1, 0] = fixes.iloc[2, 1] = fixes.iloc[3, 3] = fixes.iloc[4, 4] = pd.NA
    track = lv.to_metres(fixes, ellipse=ELLIPSE)
    assert track.isna().sum(axis=1).tolist() == [0, 5, 5, 3, 3] + [0] * 7
    assert lv.to_degrees(track).isna().sum(axis=1).tolist() == [0, 2, 2] + [0] * 9
    for rows in slice(0, 1), slice(1, 3), slice(0, 0):
        part = lv.to_metres(fixes[rows], ellipse=ELLIPSE, like=track)
        pd.testing.assert_frame_equal(part, track[rows])
        pd.testing.assert_frame_equal(lv.to_degrees(part), lv.to_degrees(track)[rows])


def test_polars_is_indexed_by_its_times():
    fixes = around().tz_localize(None)
    frame = pytest.importorskip("polars").DataFrame({name: x.to_numpy() for name, x in fixes.reset_index().items()})
    track = lv.to_metres(frame)
    assert list(track.index) == list(fixes.index)
    np.testing.assert_array_equal(track, lv.to_metres(fixes))


@pytest.mark.parametrize(
    "place, centre, bearing",
    [((10, 50), (10, 50), 30), ((90, 89), (0, 90), -60), ((90, -89), (0, -90), 120), ((0, 90), (0, 90), 30)],
)
def test_an_ellipse_is_turned_with_true_north(place, centre, bearing):
    fix = pd.DataFrame([(*place, 800, 200, 30)], columns=["lon", "lat", *ELLIPSE])
    covariance = lv.error_covariances(lv.to_metres(fix, ellipse=ELLIPSE, centre=centre))[0]
    sin, cos = np.sin(np.radians(bearing)), np.cos(np.radians(bearing))
    axes = np.array([[sin, cos], [cos, -sin]])
    np.testing.assert_allclose(axes @ covariance @ axes.T, np.diag([800**2, 200**2]) / 2, rtol=2e-4, atol=20)


def test_a_wide_track_warns_and_its_ellipses_stretch_as_much():
    fixes = pd.DataFrame({"lon": [0, 30, 60], "lat": 0, "major": 2**0.5, "minor": 2**0.5, "angle": 20})
    lv.to_metres(fixes)
    with pytest.warns(lv.DataWarning, match="at 1 of 3 rows, and by 21% at 2, 6,679 km") as caught:
        track = lv.to_metres(fixes, ellipse=ELLIPSE, centre=(0, 0))
    assert caught[0].filename == __file__
    stretch = (np.pi / 3) / np.sin(np.pi / 3)
    np.testing.assert_allclose(lv.error_covariances(track)[2], np.diag([1, stretch**2]), atol=0.005)


def test_covariances_follow_their_rows_even_with_tied_times():
    fixes = around()
    track = lv.to_metres(fixes.set_axis(fixes.index.floor("3h")), ellipse=ELLIPSE)
    rows = [7, 2, 1, 9]
    np.testing.assert_array_equal(lv.error_covariances(track.iloc[rows]), lv.error_covariances(track)[rows])
    assert apart(lv.to_degrees(track.iloc[rows][["north", "east"]]), fixes.iloc[rows]).max() < 0.01


@pytest.mark.parametrize("model", [lv.Langevin(theta=-1), lv.Direct()], ids=repr)
def test_states_come_back_as_degrees(model):
    fixes = around(180, -17)
    track = lv.to_metres(fixes)
    names = [name.replace("0", "east").replace("1", "north") for name in model.system(2).states]
    values = np.pad(track, [(0, 0), (0, len(names) - 2)])
    mean = xr.DataArray(values, {"time": track.index, "state": names}, ("time", "state"))
    for states in xr.Dataset({"mean": mean, "sd": mean * 0}), mean, mean.T, mean.to_pandas():
        back = lv.to_degrees(states, like=track)
        assert back.index.equals(fixes.index) and apart(back, fixes).max() < 0.01
    assert apart(lv.to_degrees(mean[-1], like=track), fixes[-1:]).max() < 0.01
    paths = lv.to_degrees(xr.concat([mean * 0, mean], pd.Index([0, 1], name="sample")), like=track)
    assert paths.index.names == ["sample", "time"] and apart(paths.loc[1], fixes).max() < 0.01


def test_a_forecast_comes_back_as_its_mean():
    fixes = around()
    track = lv.to_metres(fixes)
    forecast = Forecast(Mixtures(None, None, None, track.to_numpy()), track.index, track, None, None, [0])
    assert apart(lv.to_degrees(forecast, like=track), fixes).max() < 0.01


def test_other_names_and_a_stated_centre():
    fixes = around()
    track = lv.to_metres(fixes)
    bare = pd.DataFrame(track.to_numpy(), columns=["x", "y"])
    assert apart(lv.to_degrees(bare, "x", "y", centre=track.attrs["centre"]), fixes).max() < 0.01


def test_a_position_off_the_earth_is_left_missing():
    with pytest.warns(lv.DataWarning, match="1 position"):
        back = lv.to_degrees(pd.DataFrame({"east": [0, 3e7], "north": 0}), centre=(5, 6))
    np.testing.assert_allclose(back, [[5, 6], [np.nan, np.nan]])


@pytest.mark.parametrize(
    "columns, options, message",
    [
        ({"lon": 35, "lat": -120}, {}, "-120 at 2024-01-01.*swapped"),
        ({}, {"lon": "lat", "lat": "lon"}, "swapped"),
        ({}, {"lon": "lat"}, "the same column"),
        ({"lon": 500_000, "lat": 4e6}, {}, "decimal degrees"),
        ({"lon": -999}, {}, "a longitude is from"),
        ({"lat": "35.2N"}, {}, "must hold numbers, but holds '35.2N'"),
        ({"lat": True}, {}, "must hold numbers"),
        ({"lon": np.inf}, {}, "must be finite"),
        ({"lon": None}, {}, "no row with both"),
        ({}, {"lon": "longitude"}, "lon= must name one column"),
        ({}, {"lon": around()["lon"]}, "not their values"),
        ({"minor": -1}, {"ellipse": ELLIPSE}, "must be positive"),
        ({"minor": 0}, {"ellipse": ELLIPSE}, "must be positive"),
        ({"angle": 999}, {"ellipse": ELLIPSE}, "at most 360"),
        ({}, {"ellipse": ("minor", "major", "angle")}, "is shorter"),
        ({}, {"ellipse": "major"}, "three columns"),
        ({}, {"centre": (50, 120)}, "in that order"),
        ({}, {"centre": ("10", "50")}, "must be a finite number"),
        ({}, {"centre": around()}, "goes in like="),
        ({}, {"like": around()}, "what to_metres returned"),
        ({}, {"like": around(), "centre": (0, 0)}, "not both"),
    ],
)
def test_mistakes_on_the_way_to_metres(columns, options, message):
    with pytest.raises((lv.DataError, lv.ModelError), match=message) as caught:
        lv.to_metres(around().assign(**columns), **options)
    assert "\n" not in str(caught.value)


def test_mistakes_on_the_way_back():
    track = lv.to_metres(around())
    for call, message in [
        (lambda: lv.to_degrees(pd.DataFrame(track.to_dict())), "give like="),
        (lambda: lv.to_degrees(track, centre=(0, 0)), "on the plane about"),
        (lambda: lv.to_degrees(around(), like=track), "east= must name one column"),
        (lambda: lv.to_degrees(track.to_numpy(), like=track), "must be a DataFrame"),
        (lambda: lv.to_degrees(xr.DataArray([1.0], dims="time"), like=track), "need a dimension"),
        (lambda: lv.error_covariances(track), "ellipse="),
    ]:
        with pytest.raises(lv.DataError, match=message):
            call()


def test_the_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyproj", None)
    with pytest.raises(ImportError, match="tracks extra"):
        lv.to_metres(around())
