"""Install the last commit as a user would, in three fresh environments, and use it from another folder.

    python tests/installs.py [wheel] [sdist] [git] [--keep FOLDER]

Each environment first holds the package alone and runs `levy demo`. It then gains the extras, and runs
tests/installed.py and a type checker. A Python is looked for on the PATH, as python3.12 and so on, and then in pyenv.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from configparser import ConfigParser
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parent.parent


class Case(NamedTuple):
    python: str
    lowest: bool = False
    read_only: bool = False


CASES = {"wheel": Case("3.11", lowest=True), "sdist": Case("3.12", read_only=True), "git": Case("3.13")}

# Root ignores write bits unless it gives up the capability to do so.
UNPRIVILEGED = ["setpriv", "--bounding-set=-dac_override", "--inh-caps=-dac_override"] if os.geteuid() == 0 else []

# --strict reports an ignore that is not needed, so the last two lines must be errors.
TYPED_USE = """\
from typing import assert_type

import levy_nbdev as lv

assert_type(lv.fit([1.0], lv.Langevin(noise=lv.Gamma(1, 2))), lv.Posterior)
assert_type(lv.auto([1.0]).clock, str)
lv.fit([1.0], draws="many")  # type: ignore[arg-type]
lv.fitt([1.0])  # type: ignore[attr-defined]
"""


def run(*command, **options):
    "The output of a command, which is shown only if the command fails."
    done = subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, **options)
    if done.returncode:
        sys.exit(f"{done.stdout}\nFailed: {' '.join(map(str, command))}")
    return done.stdout


def passed(what):
    print(f"  ok: {what}", flush=True)


def find_python(version):
    pyenv = Path(os.environ.get("PYENV_ROOT", "~/.pyenv")).expanduser()
    candidates = [Path(folder, f"python{version}") for folder in os.get_exec_path()]
    for python in [*candidates, *pyenv.glob(f"versions/{version}.*/bin/python")]:
        # A pyenv shim exists even when its version is not active, and then fails.
        if python.exists() and subprocess.run([python, "--version"], capture_output=True).returncode == 0:
            return python
    sys.exit(f"Python {version} is neither on the PATH nor in pyenv.")


def lower_bounds(clone):
    "Every dependency and extra, pinned to its lower bound."
    settings = ConfigParser()
    settings.read(clone / "settings.ini", encoding="utf-8")
    groups = [value for key, value in settings["DEFAULT"].items() if "requirements" in key and "dev" not in key]
    bounds = " ".join(groups).split()
    if unbounded := [bound for bound in bounds if ">=" not in bound]:
        sys.exit(f"No lower bound: {unbounded}")
    return [bound.replace(">=", "==") for bound in bounds]


@contextmanager
def read_only(venv):
    run("chmod", "-R", "a-w", venv)
    try:
        package = next(venv.glob("lib/*/site-packages/levy_nbdev"))
        probe = subprocess.run([*UNPRIVILEGED, "touch", package / "probe"], capture_output=True, env={"LC_ALL": "C"})
        assert b"Permission denied" in probe.stderr, "the install can still be written to"
        yield
    finally:
        run("chmod", "-R", "u+w", venv)


def check(case, source, clone, folder):
    "Install `source` under `folder`, and use it with an empty home, and so with no compiled code."
    venv, home, work = folder / "venv", folder / "home", folder / "work"
    run(find_python(case.python), "-m", "venv", venv)
    home.mkdir()
    work.mkdir()
    python, pins = venv / "bin/python", folder / "pins.txt"
    pins.write_text("\n".join(lower_bounds(clone) if case.lowest else []))

    def install(requirement):
        run(python, "-m", "pip", "install", "--no-compile", "--constraint", pins, requirement, cwd=work)
        return run(python, "-m", "pip", "freeze", cwd=work).lower()

    def use(*command):
        environment = {"HOME": str(home), "PATH": os.defpath, "LANG": "C.UTF-8", "OMP_NUM_THREADS": "1"}
        environment |= {name: value for name, value in os.environ.items() if name.startswith("OPENBLAS_")}
        with read_only(venv) if case.read_only else nullcontext():
            return run(*(UNPRIVILEGED if case.read_only else []), *command, cwd=work, env=environment)

    installed = {line.partition("==")[0] for line in install(source).splitlines()}
    assert "numba" in installed and not installed & {"nbdev", "fastcore", "ipython", "pytest", "pyarrow", "arviz"}
    (folder / "demo.txt").write_text(said := use(venv / "bin/levy", "demo"))
    assert {path.name for path in (work / "levy-demo").iterdir()} >= {"posterior.nc", "overview.png", "report.html"}
    assert any(home.rglob("*.levy-code")), "no compiled code was kept"
    assert "warning" not in said.lower(), said
    passed("levy demo, with no extras and no warning")

    (folder / "versions.txt").write_text(install(f"levy_nbdev[all] @ {source}"))
    print(use(python, "-I", clone / "tests/installed.py"), end="", flush=True)

    (work / "typed_use.py").write_text(TYPED_USE)
    run(sys.executable, "-m", "mypy", "--strict", "--python-executable", python, "typed_use.py", cwd=work)
    passed("a type checker sees the public names")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*", default=list(CASES), metavar="NAME", help=", ".join(CASES))
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="work in this new folder, and leave it there")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - CASES.keys():
        parser.error(f"choose among {', '.join(CASES)}, not {', '.join(unknown)}")
    os.environ.pop("PYTHONPATH", None)
    with nullcontext(arguments.keep) if arguments.keep else tempfile.TemporaryDirectory() as place:
        folder = Path(place).resolve()
        clone, dist = folder / "clone", folder / "dist"
        run("git", "clone", ROOT, clone)
        run(sys.executable, "-m", "build", "--outdir", dist, clone, cwd=folder)
        sources = {
            "wheel": next(dist.glob("*.whl")).as_uri(),
            "sdist": next(dist.glob("*.tar.gz")).as_uri(),
            "git": f"git+{clone.as_uri()}",
        }
        for name in arguments.names:
            print(name, CASES[name], flush=True)
            check(CASES[name], sources[name], clone, folder / name)


if __name__ == "__main__":
    main()
