"""Write docs/api.md from the docstrings of the public names and the help of the command.

python docs/site/reference.py
"""

import inspect
import re
from collections.abc import Iterator
from enum import Enum
from typing import Any, get_args

import typer
from book import DOCS

import levy_nbdev as lv
from levy_nbdev.cli.commands import app
from levy_nbdev.forecast.forecasts import Filter, Forecast
from levy_nbdev.model.simulation import Simulation

PAGE = DOCS / "api.md"
OPENING = """# Reference

Every public name, after `import levy_nbdev as lv`, and every flag of `levy`. Later releases keep them working.
This page is written from the docstrings, which `help()` also shows. The package is typed.
*The model's units* are the data's, but with `transform="log"` or counts they are those of the logarithm.
"""
OWNERS = {"lv": lv, "post": lv.Posterior, "panel": lv.Panel, "forecast": Forecast, "filter": Filter}
OWNERS |= {"model": lv.Direct, "driver": lv.NVM, "subordinator": lv.TemperedStable}

# A bare name is the package's, and `post.*` stands for all that a `Posterior` has.
SECTIONS = {
    "Reading files": "read_series read_many to_metres to_degrees error_covariances",
    "Fitting": "auto fit compare fit_many fit_pooled load",
    "Systems": "Direct OrnsteinUhlenbeck Langevin LinearSDE Param Relative",
    "Parts": "Volatility Outliers Season RedNoise FlickerNoise Poisson NegativeBinomial Spline Polynomial",
    "The driver": "NVM IGSDP GammaProcess CompoundPoisson TemperedStable GammaSubordinator NoJumps "
    "subordinator.density subordinator.tail driver.density driver.tail along_contour",
    "Distributions": "Normal LogNormal Uniform LogUniform Gamma InverseGamma InverseGaussian GIG Mixture",
    "A posterior": "Posterior post.*",
    "Forecasts and backtests": "forecast.* filter.* backtest plot_backtest",
    "A panel": "Panel panel.*",
    "Simulating, and comparing with a known truth": "model.simulate Simulation "
    "total_variation projection_density functional_autocorrelation plot_recovery",
    "Errors and warnings": "DataError ModelError DataWarning ResolutionWarning ConvergenceWarning",
}
NEVER_CALLED = Exception | lv.Posterior | lv.Panel | Simulation
ARGUMENT = re.compile(r"(?m)^([a-zA-Z_]\w*(?:, \w+)*): (.*)")


def members(owner: str) -> list[str]:
    "The public attributes of a class, in the order in which they are written."
    names = (name for each in reversed(OWNERS[owner].__mro__) for name in vars(each))
    return [f"{owner}.{name}" for name in dict.fromkeys(names) if not name.startswith("_")]


def named(listed: str) -> Iterator[tuple[str, Any]]:
    "Each of the `listed` names as users write it, with the thing itself."
    for word in listed.split():
        for name in members(word[:-2]) if word.endswith(".*") else [word if "." in word else f"lv.{word}"]:
            owner, attribute = name.split(".")
            yield (word, Simulation) if word == "Simulation" else (name, getattr(OWNERS[owner], attribute))


def parameters(thing: Any) -> list[inspect.Parameter] | None:
    "Those of a function or class, or None if users never call it."
    if not callable(thing) or (inspect.isclass(thing) and issubclass(thing, NEVER_CALLED)):
        return None
    return [p.replace(annotation=p.empty) for p in inspect.signature(thing).parameters.values() if p.name != "self"]


def as_code(names: list[str]) -> str:
    return ", ".join(f"`{name}`" for name in names)


def typeset(text: str) -> str:
    "`text` on one line, with its quoted strings and flags as code."
    literal = r'`[^`]*`|(\{"[^}]*\}|\w*=?"[^"]*"|--[a-z][a-z-]*)'
    return re.sub(literal, lambda x: f"`{x[1]}`" if x[1] else x[0], " ".join(text.split()))


def item(name: str, about: str, arguments: list[tuple[str, str]], first_in: dict) -> list[str]:
    "The lines of one entry. Where an earlier entry has explained several arguments in the same words, it is named."
    homes = [first_in.setdefault(argument, name) for argument in arguments]
    lines, borrowed = [], {home: [] for home in homes if homes.count(home) > 2}
    for (label, text), home in zip(arguments, homes, strict=True):
        if home != name and home in borrowed:
            borrowed[home].append(label)
        else:
            lines.append(f"- {label}: {typeset(text)}")
    lines += [f"- {', '.join(labels)}: as for `{home}`." for home, labels in borrowed.items() if labels]
    return [f"### `{name}`", typeset(about), "", *lines, *[""] * bool(lines)]


def entry(name: str, thing: Any, first_in: dict) -> list[str]:
    doc = re.sub(r"\n +", " ", inspect.getdoc(thing) or "")
    if getattr(thing, "__module__", "") == "collections.abc":
        doc = "As for a dictionary."
    elif (home := first_in.setdefault(doc, name)) != name:
        doc = f"As `{home}`."
    given = parameters(thing)
    known = {*(p.name for p in given or []), *dir(thing), *getattr(thing, "__annotations__", ())}
    lines = [x for x in ARGUMENT.finditer(doc) if set(x[1].split(", ")) <= known]
    about = "\n".join(line for line in doc.splitlines() if line not in [x[0] for x in lines])
    call = "" if given is None else f"`{name}{inspect.Signature(given)}`<br>".replace("'", '"')
    return item(name, call + about, [(as_code(x[1].split(", ")), x[2]) for x in lines], first_in)


def choices(annotation: Any) -> list[str]:
    "The values of any enumeration within an `annotation`."
    if inspect.isclass(annotation) and issubclass(annotation, Enum):
        return [each.value for each in annotation]
    return [value for inner in get_args(annotation) for value in choices(inner)]


def flag(option: Any, command: Any) -> tuple[str, str]:
    "How an `option` of a `command` is written, and its help."
    value = option.metavar or "|".join(choices(inspect.signature(command.callback).parameters[option.name].annotation))
    spelt = [x for x in option.opts + option.secondary_opts if x.startswith("-")]
    default = f" Default: `{option.default}`." if option.default not in (None, False) else ""
    return as_code([" ".join(filter(None, [x, value])) for x in spelt or [""]]), option.help + default


def page() -> str:
    lines: list[str] = [OPENING]
    first_in: dict = {}
    for heading, listed in SECTIONS.items():
        lines += [f"## {heading}\n", *(x for name, thing in named(listed) for x in entry(name, thing, first_in))]
    lines.append("## The command\n\nA mistake prints one line, and exits with 2.\n")
    for name, command in typer.main.get_command(app).commands.items():  # type: ignore[attr-defined]
        lines += item(f"levy {name}", command.help, [flag(x, command) for x in command.params], first_in)
    return "\n".join(lines)


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
