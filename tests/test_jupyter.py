"""What a user meets at the keyboard: docstrings, tables in Jupyter, figures shown once, and the progress bar."""

import dataclasses
import functools
import inspect
import re
from pathlib import Path
from xml.etree import ElementTree

import nbformat
import numpy as np
import pandas as pd
import pytest
from nbclient import NotebookClient

import levy_nbdev as lv
from levy_nbdev.core.distributions import Mirrored
from levy_nbdev.core.values import Value
from levy_nbdev.fitting.posterior import Prior
from levy_nbdev.forecast.forecasts import Filter, Forecast
from levy_nbdev.forecast.particle_filter import Mixtures
from levy_nbdev.model.simulation import Simulation

pytestmark = pytest.mark.filterwarnings("ignore::levy_nbdev.core.errors.ConvergenceWarning")

MADE_FOR_THE_USER = [lv.Posterior, Prior, Forecast, Filter, Simulation, Mirrored]


def public_callables():
    "Each function, constructor, method and property that a user can reach, by name."
    found = {}
    for thing in [*(getattr(lv, name) for name in lv.__all__), *MADE_FOR_THE_USER]:
        found[thing.__name__] = thing
        if inspect.isclass(thing) and not issubclass(thing, Exception):
            members = inspect.getmembers(
                thing, lambda x: inspect.isfunction(x) or isinstance(x, property | functools.cached_property)
            )
            found |= {f"{thing.__name__}.{name}": x for name, x in members if not name.startswith("_")}
    return found


def undocumented(thing):
    "The arguments that a docstring names neither as code nor before a colon, nor leaves to another public function."
    doc = inspect.getdoc(thing) or ""
    if not (inspect.isfunction(thing) or dataclasses.is_dataclass(thing)):
        return []
    named = set(re.findall(r"\w+", " ".join(re.findall(r"`[^`]+`|^[\w, ]+:", doc, re.MULTILINE))))
    for other in re.findall(r"other arguments are those\s+of `(\w+)`", doc):
        named |= set(inspect.signature(getattr(lv, other)).parameters)
    return [name for name in inspect.signature(thing).parameters if name not in named | {"self"}]


def test_every_public_callable_documents_its_arguments():
    found = public_callables()
    assert {"fit", "Gamma", "Gamma.pdf", "Langevin.simulate", "Posterior.prior", "Filter.update"} <= set(found)
    assert [name for name, thing in found.items() if not inspect.getdoc(thing)] == []
    assert {name: missing for name, thing in found.items() if (missing := undocumented(thing))} == {}


def test_the_check_of_docstrings_notices_an_omission():
    def smooth(data, window, seed):
        """Smooth `data` over a window.

        seed: an int.
        """

    assert undocumented(smooth) == ["window"]


def rows_of(thing):
    "The text of each cell of the table that Jupyter would show. Parsing fails on markup that was not escaped."
    page = ElementTree.fromstring(f"<body>{thing._repr_html_()}</body>")
    return [[cell.text for cell in row] for row in page.findall(".//tbody/tr")]


KNOWN = lv.CompoundPoisson(rate=0.2, sizes=lv.Gamma(2, 1))
VALUES = [
    *(family(1, 2) for family in (lv.Gamma, lv.InverseGamma, lv.InverseGaussian, lv.LogNormal, lv.LogUniform)),
    *(lv.Normal(0, 1), lv.Uniform(0, 1), lv.GIG(0, 1, 1), lv.Mixture([1], [lv.Gamma(1, 1)]), -lv.Gamma(1, 1)),
    *(KNOWN, lv.TemperedStable(alpha=0.2, beta=1, c=1), lv.GammaSubordinator(beta=1, c=1)),
    *(lv.IGSDP(), lv.GammaProcess(), lv.NVM(), lv.Relative(1), lv.Param("a", lv.Gamma(1, 1))),
    *(lv.Direct(), lv.OrnsteinUhlenbeck(), lv.Langevin(), lv.LinearSDE(A=-1, h=1, H=1), lv.Volatility()),
    *(lv.Outliers(), lv.Season(7), lv.NoJumps(), lv.RedNoise(), lv.FlickerNoise()),
    *(lv.Polynomial(3), lv.Spline()),
    *(lv.Poisson(), lv.NegativeBinomial()),
]


def test_every_kind_of_value_shows_each_argument_with_its_meaning():
    classes = {x for x in public_callables().values() if inspect.isclass(x) and issubclass(x, Value)}
    assert classes == set(map(type, VALUES))
    for value in VALUES:
        rows = rows_of(value)
        assert sorted(name for name, _, meaning in rows if meaning) == sorted(vars(value)), value


def test_a_model_unfolds_its_driver():
    model = lv.Langevin(theta=-lv.Gamma(1, 1 / 3), driver=lv.NVM(KNOWN, mu=1e-7 / 3))
    shown = {name: value for name, value, _ in rows_of(model)}
    assert shown["theta"] == "-Gamma(shape=1, rate=0.333333)" and shown["noise"] == "left out"
    assert shown["driver.subordinator.rate"] == "0.2" and shown["driver.mu"] == "3.33333e-08"


@pytest.fixture(scope="module")
def truth():
    model = lv.Direct(noise=0.1, initial=1e6, driver=lv.NVM(KNOWN, mu=0, diffusion=0.1))
    return model.simulate(pd.date_range("2024-01-01", periods=40, tz="Europe/London"), seed=0, time_unit="D")


@pytest.fixture(scope="module")
def post(truth):
    return lv.fit(truth.observations.rename("<b>US$ & A$"), draws=30, warmup=50, thin=1, seed=0, progress=False)


def test_results_show_as_tables(truth, post):
    assert ["n_jumps", str(len(truth.jumps))] in rows_of(truth)
    assert [row[0] for row in rows_of(post)] == list(post.summary().index)
    assert rows_of(post.prior) == rows_of(post.prior.model)
    assert ["particles", "100"] in rows_of(post.filter(100))


@pytest.mark.parametrize("steps, shown", [(1, [0]), (7, range(7)), (30, [0, 1, 2, 3, 4, 25, 26, 27, 28, 29])])
def test_a_forecast_shows_its_ends_in_enough_digits(post, steps, shown):
    forecast = post.forecast(steps, particles=100)
    numbers = np.array([row[1:] for row in rows_of(forecast)], float)
    exact = np.column_stack([forecast.mean, *forecast.quantile([0.05, 0.5, 0.95])])[list(shown)]
    np.testing.assert_allclose(numbers, exact, rtol=0, atol=0.01)


def test_a_forecast_of_several_columns_has_a_row_for_each():
    means = np.array([[[1.0, 50.0]]])
    mixtures = Mixtures(np.ones((1, 1)), means, np.diag([1.0, 4.0])[None, None], means[0])
    past = pd.DataFrame(columns=["east", "north"])
    east, north = rows_of(Forecast(mixtures, pd.Index([1], name="time"), past, None, np.ones(1), [0]))
    assert (east[-5], north[-5]) == ("east", "north")
    np.testing.assert_allclose(np.array([east[-1], north[-1]], float), [1 + 1.645, 50 + 2 * 1.645], atol=1e-3)


def test_a_printed_fit_says_that_it_was_interrupted(post):
    settings = post.settings | {"requested": post.settings["requested"] | {"draws": 500}}
    assert "interrupted" not in repr(post)
    assert "interrupted after 30 of 500" in repr(lv.Posterior(dataclasses.replace(post.record, settings=settings)))


def test_in_a_kernel_the_bar_erases_itself_and_each_figure_shows_once():
    cells = [
        "import warnings, numpy as np, pandas as pd, levy_nbdev as lv\n"
        "warnings.simplefilter('ignore', lv.ConvergenceWarning)\n"
        "y = pd.Series(np.random.default_rng(0).standard_t(3, 80).cumsum())",
        "post = lv.fit(y[:40], draws=30, warmup=50, thin=1, seed=0)",
        "post.plot()",
        "lv.plot_backtest(lv.backtest(post, y[40:], particles=25))",
    ]
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, cells)))
    NotebookClient(notebook, resources={"metadata": {"path": Path(lv.__file__).parent.parent}}).execute()
    _, fitting, *plots = (cell.outputs for cell in notebook.cells)
    text = re.sub(r"Compiling.*\n", "", "".join(output.text for output in fitting))
    assert "warming up" in text and "\n" not in text and text.split("\r")[-2].isspace()
    assert [sum("image/png" in output.get("data", {}) for output in outputs) for outputs in plots] == [1, 1]
