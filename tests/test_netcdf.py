"""netCDF, HDF5 and Excel files, as their own libraries write them."""

import netCDF4
import numpy as np
import pytest

from tipcast import classic

CLASSIC = ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA"]


@pytest.mark.parametrize("kind", CLASSIC)
@pytest.mark.parametrize("records", [None, 21])
@pytest.mark.parametrize("types", [["i2"], ["i1", "i2", "f8"]])
def test_a_classic_file_is_whole_until_it_loses_a_value(tmp_path, kind, records, types):
    with netCDF4.Dataset(path := tmp_path / "d.nc", "w", format=kind) as file:
        file.history = "cdo mergetime " * 1001
        file.createDimension("time", records)
        file.createDimension("site", 3)
        for name in types:
            file.createVariable(name, name, ("time", "site"))[:21] = np.full((21, 3), 7)
    raw = path.read_bytes()
    end = raw.rindex(np.array(7, f">{types[-1]}").tobytes()) + int(types[-1][1])
    for length in (len(raw), end, end - 1, len(raw) // 2, 5):
        path.write_bytes(raw[:length])
        assert classic.is_whole(path) == (length >= end)
