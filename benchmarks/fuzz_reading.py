"""Fuzz the file reader: any input must give a sound series or a `DataError`, with no other warning.

Needs `pip install atheris`. The reader's tests leave good seeds behind:

    pytest tests/test_reading*.py --basetemp corpus
    python benchmarks/fuzz_reading.py findings corpus -max_total_time=3600 -max_len=6000

The first argument is a folder that gets one input for each distinct fault; the rest go to libFuzzer. An input's
checksum chooses the options and the format, so giving a finding in place of the corpus replays it.
"""

import contextlib
import datetime
import random
import sys
import tempfile
import traceback
import warnings
import zlib
from pathlib import Path

import atheris
import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from levy_nbdev.core.errors import DataError, DataWarning

with atheris.instrument_imports(include=["levy_nbdev"]):
    from levy_nbdev.files.reading import read_each, read_series

OPTIONS = {
    "time": [0, 1, "row", [0, 1], [1, 0], [0, 1, 2], [0, 1, 2, 3, 4]],
    "value": [0, 1, 2, 3, "x", "mid", [1, 2]],
    "where": [{0: "*"}, {1: "a"}, {1: 7}],
    "dayfirst": [True, False],
    "tz": ["UTC", "Europe/London", "America/Sao_Paulo"],
    "time_format": ["s", "ns", "excel", "number", "%Y-%m-%d", "%Y%m%d%H", "%d/%m/%y %H:%M%z"],
    "decimal": [".", ","],
    "encoding": ["cp1251", "utf-16"],
    "missing": ["MM", 0, ["x", -9999, "1.5"]],
}
PIECES = (
    "24:00 00:00:00 23:59:60 99:00:00 0001 1620 2262 9999 -9999 1e308 1e-320 9223372036854775808 inf NaN MM # // Z "
    "+14:00 Q4 Mar PM year month day doy hh mm ss date time hhmmss yymmdd quarter lat lon bid ask symbol ٣ ² １ \x1b"
)


def mutate(data: bytes, size: int, seed: int) -> bytes:
    "Change bytes as libFuzzer does, or change whole cells and lines, which gets further into the reader."
    rng, lines = random.Random(seed), data.split(b"\n")
    if rng.random() < 0.4 or data.startswith((b"PK", b"PAR1")):
        return atheris.Mutate(data, size)
    k, mark = rng.randrange(len(lines)), max([b",", b";", b"\t", b" "], key=data.count)
    if rng.random() < 0.2:
        lines[k : k + 1] = rng.choice([[], [lines[k], rng.choice(lines)], [b"#" + lines[k]]])
    else:
        j = rng.randrange(lines[k].count(mark) + 1)
        piece = rng.choice([b"", rng.choice(PIECES.split()).encode(), rng.choice(rng.choice(lines).split(mark))])
        joined = rng.random() < 0.3
        for i in [k] if rng.random() < 0.7 else range(k, len(lines)):
            cells = lines[i].split(mark)
            cells[j : j + 1] = [b"".join(cells[j : j + 1]) * joined + piece]
            lines[i] = mark.join(cells)
    return b"\n".join(lines)[:size]


def typed(cell: str) -> object:
    for convert in (int, float, datetime.datetime.fromisoformat, datetime.time.fromisoformat):
        with contextlib.suppress(ValueError):
            return convert(cell)
    return cell or None


def write(path: Path, data: bytes, rng: random.Random) -> None:
    "Write the bytes as they are, or now and then their cells as a workbook or as Parquet."
    if (form := rng.random()) < 0.15:
        with contextlib.suppress(Exception):  # cells that the format cannot hold
            names, *rows = [[typed(cell) for cell in line.split(",")] for line in data.decode().splitlines()]
            if form < 0.1:
                columns = [pa.array(cells) for cells in zip(*rows, strict=False)]
                return pq.write_table(pa.table(columns, list(map(str, names))), path)
            book = openpyxl.Workbook()
            for row in [names, *rows]:
                book.active.append(row)
            return book.save(path)
    path.write_bytes(data)


def check(path: Path, by: int | None, options: dict) -> None:
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        try:
            results = [read_series(path, **options)] if by is None else read_each(path, by, options, False).values()
        except DataError as error:
            results = [error]
    for warning in seen:
        if warning.category not in (DataWarning, ResourceWarning):
            raise warning.message
    for result in results:
        if isinstance(result, DataError):
            assert "\x1b" not in str(result) and "\n" not in str(result)
            continue
        values = result.to_numpy()
        assert len(values) and values.dtype == float and not np.isinf(values).any()
        assert isinstance(result.index, pd.DatetimeIndex) or np.isfinite(result.index).all()
        assert result.index.is_monotonic_increasing and not result.index.hasnans
        assert "\x1b" not in result.attrs["understood"]


def main(findings: Path, scratch: Path, arguments: list[str]) -> None:
    def one(data: bytes) -> None:
        rng = random.Random(zlib.crc32(data))
        options = {name: rng.choice(OPTIONS[name]) for name in rng.sample(list(OPTIONS), rng.choice([0, 0, 1, 1, 2]))}
        by = rng.choice([None] * 12 + [0, 1])
        write(scratch, data, rng)
        try:
            check(scratch, by, options)
        except Exception as error:
            frames = traceback.extract_tb(error.__traceback__)
            place = next((frame for frame in reversed(frames) if "levy_nbdev" in frame.filename), frames[-1])
            name = f"{type(error).__name__}-{Path(place.filename).stem}-{place.lineno}"
            if not (findings / name).exists():
                (findings / name).write_bytes(data)
                print(f"FOUND {name}: {error!r:.200} with {by=}, {options}: {data!r:.600}", flush=True)

    findings.mkdir(exist_ok=True)
    atheris.Setup([sys.argv[0], f"-artifact_prefix={findings}/", *arguments], one, custom_mutator=mutate)
    atheris.Fuzz()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(sys.argv[1]), Path(folder) / "input", sys.argv[2:])
