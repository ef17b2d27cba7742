"""`levy read`: data on standard output, and everything else on standard error in the command's own terms."""

import subprocess
import sys

import pytest

from levy_nbdev.cli.commands import run

SHIPS = "time,ship,x,=y\n0,7,1,2\n0,9,50,60\n1,7,3,4\n1,9,70,-80\n"
LEVY = [sys.executable, "-c", "from levy_nbdev.cli.commands import main; main()"]


@pytest.fixture
def read(tmp_path, capsys):
    def read(content, *options):
        if content is not None:
            (tmp_path / "a.csv").write_text(content)
        return run(["read", str(tmp_path / "a.csv"), *options]), *capsys.readouterr()

    return read


def test_options(read):
    status, out, err = read(SHIPS, "--where", "ship=7", "--value", "X", "--value", "3", "--rows", "1:")
    assert (status, out) == (0, "time,x,'=y\n1.0,3.0,4.0\n")
    assert "column 'time'" in err
    assert read(SHIPS, "--where", "ship=7", "--value", "x", "--rows", ":1", "--log")[1] == "time,x\n0.0,0.0\n"
    assert read(SHIPS, "--by", "ship", "--value", "x", "--rows", "-1:")[1] == "ship,time,x\n7,1.0,3.0\n9,1.0,70.0\n"
    assert read("date,x\n01/02/2024,1\n", "--no-dayfirst")[1] == "time,x\n2024-01-02,1.0\n"


def test_output_reads_back_unchanged(read):
    out = read(
        "time,x\n2024-03-31 00:30,1.5\n2024-03-31 03:00:00.25,\n2024-03-31 04:00,0.1\n", "--tz", "Europe/London"
    )[1]
    assert "03:00:00.25" in out and "+01:00" in out
    assert read(out, "--tz", "Europe/London")[1] == out


def test_a_repair_is_said_once(read):
    status, out, err = read("t,x\n1,2\n0,1\n")
    assert (status, out, err.count("newest first")) == (0, "time,x\n0.0,1.0\n1.0,2.0\n", 1)
    assert "warning: the rows ran newest first" in err


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (None, [], "No such file"),
        (SHIPS, [], "--value"),
        (SHIPS, ["--value", "x"], "--where ship=7, split them with --by ship"),
        (SHIPS, ["--where", "ship"], "COL=VALUE"),
        (SHIPS, ["--where", "ship=9", "--value", "3", "--log"], "-80"),
        ("t,x\n0,1\n", ["--rows", "5"], "A:B"),
        ("t,x\n0,1\n", ["--rows", "5:"], "none of the 1"),
        ("t,x\n0,1\n", ["--colour"], "--colour"),
        ("t,x\n0,1\n", ["--tz", "Mars"], "--tz"),
        ("date,x\n01/02/2024,1\n", [], "--dayfirst or --no-dayfirst"),
    ],
)
def test_a_mistake_is_one_line(read, content, options, message):
    status, out, err = read(content, *options)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err and "`" not in err


def test_missing_codes(read):
    content = "t,x\n0,MM\n1,1.5\n2,-999\n3,2.5\n"
    assert "--missing MM" in read(content)[2]
    assert read(content, "--missing", "MM", "--missing", "-999")[1] == "time,x\n0.0,\n1.0,1.5\n2.0,\n3.0,2.5\n"


HOSTILE = "a\x1b[2J\x07\x9b\u202eb"


@pytest.mark.parametrize(
    ("content", "arguments"),
    [
        (f"t,{HOSTILE}\n0,1.5\n", ["read", "a.csv"]),
        (f"t,ship,x\n0,{HOSTILE},1.5\n0,b,2.5\n", ["read", "a.csv"]),
        (f"t,ship,x\n1,{HOSTILE},1.5\n0,{HOSTILE},2.5\n", ["read", "a.csv", "--by", "ship"]),
        (f"0,{HOSTILE},1.5,2.5\n1,{HOSTILE},1.5,2.5\n", ["read", "a.csv", "--value", "9"]),
        (f"t,ship,x\n0,{HOSTILE},1.5\n", ["fit", "a.csv", "--by", "ship"]),
        ("", ["read", HOSTILE]),
        ("", ["forecast", HOSTILE]),
    ],
    ids=["name", "label in an error", "label", "cell", "label in a fit", "file", "saved fit"],
)
def test_control_characters_are_spelt_out(tmp_path, monkeypatch, capsys, content, arguments):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a.csv").write_text(content, encoding="utf-8")
    run(arguments)
    shown = "".join(capsys.readouterr())
    assert r"a\x1b[2J\x07\x9b\u202eb" in shown and shown.replace("\n", "").isprintable()


def test_a_closed_pipe_is_quiet(tmp_path):
    (path := tmp_path / "a.csv").write_text("t,x\n" + "".join(f"{k},1.5\n" for k in range(50_000)))
    with subprocess.Popen([*LEVY, "read", path], stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as levy:
        assert levy.stdout.readline() == "time,x\n"
        levy.stdout.close()
        assert levy.stderr.read().splitlines()[-1] == "missing values: 0"


def test_help_imports_nothing_heavy():
    code = "import sys; from levy_nbdev.cli.commands import run; run(['--help']); print(*sys.modules)"
    words = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert "read" in words and not {"numpy", "pandas", "numba", "scipy", "matplotlib"} & set(words)
