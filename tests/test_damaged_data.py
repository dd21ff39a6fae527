"""Whatever has happened to a data file, reading it gives a result or an InputError."""

import gzip
import io
import random
import zipfile

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
import xarray as xr

from test_courses import READ
from tipcast import InputError
from tipcast.data.reading import read_runs
from tipcast.data.series import read_course, read_observations
from tipcast.data.streamed import states_in

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

TIME = np.arange(20.0)
COLUMNS = {"time": TIME, "F": np.sin(TIME), "x": np.cos(TIME), "r": 0 * TIME}
PIECES = [
    *' ,;\t|"#%\n.-/:([0', "", "\n\n", "nan", "inf", "1e999", "-1e308", "1e-320", "-999", "9" * 30,
    "time", "year", "month", "day", "age", "date", "F", "Jan", "2020", "12:00", "since", "BP", "²",
    "٣", "\0", "0000-00-00", "/*", "run",
]  # fmt: skip
KEYS = [
    {"time_unit": "year"}, {"time_unit": "day since 2000-01-01"}, {"interval": 1}, {"missing": 0},
    {"columns": ["time", "F"]}, {"columns": {"time": "year"}}, {"columns": ["year", "month", "F"]},
    {"backwards": True}, {"date_format": "%Y"}, {"where": {"time": 1}}, {"where": {"F": "a"}},
]  # fmt: skip
ODD = [
    np.array([]), np.array(1.0), np.full(20, np.nan), np.full(20, np.inf), np.zeros((20, 0)),
    np.ones((20, 20)), np.ones((2, 20)), np.ones((20, 3, 2)), TIME[:7], TIME + 1j, TIME > 3,
    TIME.astype("f2"), TIME.astype("u1"), TIME.astype(str), TIME.astype("S4"), 1e300 * TIME,
    TIME.astype(int).astype("M8[D]"), TIME.astype(int).astype("m8[M]"), np.full(20, "NaT", "M8[s]"),
    np.array([None] * 20), np.zeros(20, [("a", "f8")]), np.array("text"),
]  # fmt: skip
ATTRIBUTES = {
    "units": ["days since", "days since 0-0-0", "day as %Y%m%d.%f", "month as %Y%m.%f", 3, "0 s"],
    "calendar": ["360_day", "none", 1, []],
    "scale_factor": ["x", [1, 2], 0, np.nan],
    "_FillValue": ["none", [], np.nan],
    "valid_range": ["0, 1", [1], [5, 0], [np.nan, 1]],
    "bounds": [1, "F"],
}


def read_in_every_way(source, keys):
    """The results that there are must be finite, and in order of time."""
    entry = {"file": source} | keys
    for read in (
        lambda: [((c := read_course(entry, "F")).time, c.values)],
        lambda: [(s.time, s.values) for s in read_observations(entry, ["x", "F"], "r").values()],
        lambda: [(r.time, r.states) for r in read_runs(entry | {"control": 0}, ["F"], "r")[0]],
        lambda: [([0], x) for x in states_in(source, 4)] if hasattr(source, "stem") else [],
    ):
        try:
            found = read()
        except InputError:
            continue
        for time, values in found:
            assert np.isfinite(time).all() and np.isfinite(values).all()
            assert (np.diff(time) >= 0).all()


def mistyped(text, rng):
    for _ in range(rng.randint(1, 3)):
        at, old, new = rng.randrange(len(text) + 1), rng.choice(PIECES), rng.choice(PIECES)
        text = rng.choice([
            text[:at] + new + text[at + rng.randrange(4) :], text[:at], text[at:],
            text.replace(old or "1", new), text[:at] + text[rng.randrange(at + 1) :],
        ])  # fmt: skip
    return text


def damaged(raw, rng):
    changed = bytearray(raw)
    for _ in range(rng.choice([1, 1, 3])):
        at = rng.randrange(rng.choice([len(raw), min(len(raw), 300)]))
        changed[at] = rng.choice([0, 1, 127, 255, rng.randrange(256)])
    return bytes(changed[: rng.choice([len(raw)] * 4 + [rng.randrange(len(raw))])])


def saved(kind, path):
    frame = pd.DataFrame(COLUMNS)
    with path.open("wb") as stream:
        if kind == "npy":
            np.save(stream, frame.to_numpy())
        elif kind == "npz":
            np.savez(stream, **COLUMNS)
        elif kind.startswith("mat"):
            scipy.io.savemat(stream, COLUMNS, format=kind[-1], do_compression=kind == "mat 5")
        elif kind == "xlsx":
            frame.to_excel(stream, index=False)
        elif kind == "gzip":
            stream.write(gzip.compress(frame.to_csv().encode(), mtime=0))
    if kind == "hdf5":
        with h5py.File(path, "w") as file:
            file.update(COLUMNS)
    elif kind.startswith("NETCDF"):
        frame.set_index("time").to_xarray().to_netcdf(path, format=kind, engine="netcdf4")
    return path.read_bytes()


def within_workbook(raw, rng):
    """A workbook whose archive is sound, and one of whose parts is not."""
    with zipfile.ZipFile(io.BytesIO(raw)) as old, zipfile.ZipFile(out := io.BytesIO(), "w") as new:
        for name in old.namelist():
            part = old.read(name).decode()
            new.writestr(name, mistyped(part, rng) if "worksheets/" in name else part)
    return out.getvalue()


def test_mistyped_tables(tmp_path, seed=0, count=250):
    rng, path = random.Random(seed), tmp_path / "d.csv"
    tables = [*READ.values(), *[(pd.DataFrame(COLUMNS).to_csv(index=False), {}, None)] * 20]
    for _ in range(count):
        text, keys, _ = rng.choice(tables)
        path.write_text(mistyped(text, rng), "utf-8")
        read_in_every_way(path, keys | (rng.choice(KEYS) if rng.random() < 0.3 else {}))


def test_odd_arrays_and_attributes(seed=0, count=80):
    rng = random.Random(seed)
    for _ in range(count):
        names = rng.sample([*COLUMNS, "run", "year", "month", "state", "variable"], 2)
        arrays = COLUMNS | {name: rng.choice(ODD) for name in names[: rng.randrange(3)]}
        keys = rng.choice([{}, *KEYS])
        read_in_every_way(rng.choice([arrays, {"a": arrays, "b": COLUMNS}, rng.choice(ODD)]), keys)
        fitting = {k: v for k, v in arrays.items() if v.shape == (20,) and v.dtype.kind not in "Vm"}
        key = rng.choice([*ATTRIBUTES])
        about = {key: rng.choice(ATTRIBUTES[key])}
        data = xr.Dataset({k: ("row", v, about) for k, v in fitting.items()})
        read_in_every_way(rng.choice([data, pd.DataFrame(fitting)]), keys)


@pytest.mark.parametrize(
    "kind", ["npy", "npz", "mat 4", "mat 5", "xlsx", "gzip", "hdf5", "NETCDF3_CLASSIC", "NETCDF4"]
)
def test_damaged_binary_files(tmp_path, kind, seed=0, count=10):
    rng, path = random.Random(seed), tmp_path / "d.mat" if "mat" in kind else tmp_path / "d"
    raw = saved(kind, path)
    for _ in range(count):
        inside = kind == "xlsx" and rng.random() < 0.5
        path.write_bytes((within_workbook if inside else damaged)(raw, rng))
        read_in_every_way(path, {})
