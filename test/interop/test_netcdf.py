"""NetCDF and HDF5, against answers.json and the libraries that wrote the files."""

import json
import zipfile
from datetime import datetime
from pathlib import Path

import h5py
import hdf5plugin
import netCDF4
import numpy as np
import pystac
import pytest
import xarray as xr
from harness import Swath, unique
from netcdf_files import DAYS, DIMS, LAT, LON, WRITERS, add_axes, add_scales, attach, cmip6, cube, era5, noise
from test_ingest import run_script
from test_products import ANSWERS, PRODUCTS, items_of, value_at

FOLDERS = [folder for folder in ANSWERS if folder.startswith("nc")]
BOUNDS = (5, 40.5, 16.25, 50)


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    written = tmp_path_factory.mktemp("netcdf")
    for name, write in WRITERS.items():
        (written / Path(name).stem).mkdir()
        write(written / Path(name).stem / name)
    folders = [*(PRODUCTS / folder for folder in FOLDERS), *written.iterdir()]
    with Swath(tmp_path_factory.mktemp("data"), *folders) as server:
        server.written = written
        yield server


@pytest.fixture
def folder(scratch):
    path = scratch / unique("nc")
    path.mkdir()
    return path


def read(swath, collection, bands, time=None):
    """Physical values, with NaN for no data. Each band is an input, so that it has its own mask."""
    inputs = [
        {"datasource": band, "bands": [band, "dataMask"], "units": ["PHYSICAL", "DN"]} for band in bands
    ]
    evalscript = f"""
      function setup() {{
        return {{ input: {json.dumps(inputs)}, output: {{ bands: {len(bands)}, sampleType: "FLOAT32" }} }}
      }}
      function evaluatePixel(all) {{
        return {json.dumps(bands)}.map((band) => {{
          const s = {"all[band][0]" if len(bands) > 1 else "all"}
          return s && s.dataMask ? s[band] : NaN
        }})
      }}"""
    during = {"timeRange": {"from": time, "to": time}} if time else {}
    data = [{"type": collection, "id": band, "dataFilter": during} for band in bands]
    return run_script(swath, evalscript, data, 4326, BOUNDS, (38, 45))


def bands_of(item):
    return [band["name"] for asset in item["assets"].values() for band in asset.get("eo:bands", [])]


def times_of(swath, collection):
    return [item["properties"]["datetime"] for item in items_of(swath, collection)]


def collections_of(swath, folder):
    listed = swath.admin.get(f"{swath.url}/stac/collections?limit=1000").json()["collections"]
    return sorted(one["id"].removeprefix(folder.name) for one in listed if one["id"].startswith(folder.name))


@pytest.mark.parametrize("name", FOLDERS)
def test_a_served_sample_has_its_times_bands_and_values(served, name):
    answer = ANSWERS[name]
    suffixes = [f"_{level}" for level in answer.get("levels", [])] or [""]
    assert times_of(served, name) == (answer.get("datetimes") or [answer["datetime"]])
    expected = [band + suffix for band in answer["bands"] for suffix in suffixes]
    assert sorted(bands_of(items_of(served, name)[0])) == sorted(expected)
    for probe in answer["probes"]:
        band = f"{probe['band']}_{probe['level']}" if "level" in probe else probe["band"]
        physical = probe["physical"] and pytest.approx(probe["physical"], rel=2e-6)
        assert value_at(served, name, probe, "PHYSICAL", band) == physical, probe


def expected_values(path):
    """Each variable as (time, lat, lon) from north to south, as netCDF4 or h5py gives it."""
    if path.name.startswith("h5py"):
        with h5py.File(path) as file:
            return {
                name: np.where(one[:] == one.attrs.get("_FillValue"), np.nan, one[:])
                * one.attrs.get("scale_factor", 1)
                for name, one in file.items()
                if one.ndim == 3
            }
    with netCDF4.Dataset(path) as file:
        grid = xr.Dataset(coords={name: file[name][:] for name in DIMS})
        arrays = {
            name: xr.DataArray(one[:].astype("f8").filled(np.nan), dims=one.dimensions)
            for name, one in file.variables.items()
            if one.ndim > 1
        }
    whole = grid.assign(arrays).sortby("lat", ascending=False)
    return {name: one.broadcast_like(whole).transpose(*DIMS).values for name, one in whole.items()}


@pytest.mark.parametrize("name", WRITERS)
def test_every_pixel_equals_the_library_s(served, name):
    collection = Path(name).stem
    expected = expected_values(served.written / collection / name)
    items = items_of(served, collection)
    assert len(items) == 3 and sorted(bands_of(items[0])) == sorted(expected)
    for step in (0, 2):
        for start in range(0, len(expected), 8):
            bands = list(expected)[start : start + 8]
            found = read(served, collection, bands, items[step]["properties"]["datetime"])
            for band, values in zip(bands, found, strict=True):
                np.testing.assert_allclose(values, expected[band][step], rtol=1e-6, err_msg=band)


def test_downloads_with_unrelated_names_become_one_collection_also_in_a_zip(swath, folder, tmp_path):
    with zipfile.ZipFile(folder / "download.zip", "w") as archive:
        for name, day, method in [("f3a9", "2024-03-01", 0), ("07bc", "2024-03-02", zipfile.ZIP_DEFLATED)]:
            era5(day).to_netcdf(tmp_path / name)
            archive.write(tmp_path / name, f"{name}.nc", method)
    swath.run("import", folder)
    assert collections_of(swath, folder) == [""]
    assert len(times_of(swath, folder.name)) == 6
    for day in ["2024-03-01", "2024-03-02"]:
        found = read(swath, folder.name, ["u_850", "u_500"], f"{day}T02:00:00Z")
        np.testing.assert_array_equal(found, era5(day).u[2])


def test_a_file_beside_stac_items_stays_out_of_their_collection(swath, folder):
    item = pystac.Item("scene", None, None, datetime(2019, 1, 1), {})
    (folder / "scene.json").write_text(json.dumps(item.to_dict()))
    cube().to_netcdf(folder / "model.nc")
    swath.run("import", folder)
    assert collections_of(swath, folder) == ["", "-model"]
    assert times_of(swath, folder.name) == ["2019-01-01T00:00:00Z"]


def test_each_run_of_a_model_is_a_collection(swath, folder):
    for year, experiment in [(2013, "historical"), (2014, "historical"), (2015, "ssp585")]:
        cmip6(year, experiment).to_netcdf(folder / f"tas_{experiment}_{year}01-{year}02.nc")
    assert "cannot be used" not in swath.run("import", folder).stderr
    assert collections_of(swath, folder) == ["-tas_historical", "-tas_ssp585"]
    collection, source = f"{folder.name}-tas_historical", cmip6(2014, "historical")
    assert times_of(swath, collection)[2:] == ["2014-01-16T12:00:00Z", "2014-02-15T00:00:00Z"]
    probe = {"lon": -45.0, "lat": float(source.lat[25]), "time": "2014-02-15T00:00:00Z", "band": "tas"}
    assert value_at(swath, collection, probe, "PHYSICAL") == source.tas[1, 25].sel(lon=315)


def test_groups_use_the_dimensions_around_them_and_keep_their_collections(swath, folder):
    with netCDF4.Dataset(folder / "run.nc", "w") as file:
        add_axes(file)
        file.createVariable("/ocean/v", "f4", DIMS)[:] = noise()
        deep = file.createGroup("land/soil")
        deep.createDimension("kind", 2)
        deep.createVariable("kind", str, "kind")[:] = np.array(["clay", "sand"], object)
        deep.createVariable("v", "f4", ("kind", *DIMS))[:] = [noise() + 1, noise() + 2]
    for _ in range(2):
        swath.run("import", folder)
    assert collections_of(swath, folder) == ["-run-land-soil", "-run-ocean"]
    for group, band, added in [("ocean", "v", 0), ("land-soil", "v_sand", 2)]:
        assert len(times_of(swath, f"{folder.name}-run-{group}")) == 3
        np.testing.assert_array_equal(
            read(swath, f"{folder.name}-run-{group}", [band])[0], noise()[2] + added
        )


def test_the_ways_to_give_axes_and_times(swath, folder):
    with h5py.File(folder / "plain.h5", "w") as file:
        file.update({"grid/lon": LON, "grid/lat": LAT, "grid/time": [0, 1, 2], "values": noise()})
        file["grid/time"].attrs["units"] = DAYS
        file["grid/a"] = h5py.SoftLink("/values")
    one = xr.Dataset(
        {"b": (("band", *DIMS[1:]), noise())}, {"band": ["r", "g", "nir"], "lat": LAT, "lon": LON}
    )
    one.assign_coords(time=np.datetime64("2021-05-06", "ns")).to_netcdf(
        folder / "scalar.nc", format="NETCDF3_CLASSIC"
    )
    monthly = cube(c=(DIMS, noise())).assign_coords(time=[20240101, 20240201, 20240301])
    monthly.rename(time="date").to_netcdf(folder / "digits.nc")
    swath.run("import", folder)
    for name, band, last in [
        ("plain-grid", "a", "2020-01-03"),
        ("scalar", "b_nir", "2021-05-06"),
        ("digits", "c", "2024-03-01"),
    ]:
        assert times_of(swath, f"{folder.name}-{name}")[-1] == f"{last}T00:00:00Z"
        np.testing.assert_array_equal(read(swath, f"{folder.name}-{name}", [band])[0], noise()[2])


def test_a_valid_range_of_floats_beside_packed_integers_is_physical(swath, folder):
    dataset = cube(v=(DIMS, 200 + noise(), {"valid_range": np.float32([210, 290])}))
    dataset.v.encoding = {"dtype": "i2", "scale_factor": 0.01, "add_offset": 477.65, "_FillValue": 32766}
    dataset.to_netcdf(folder / "air.nc")
    swath.run("import", folder)
    expected = dataset.v.where((dataset.v >= 210) & (dataset.v <= 290))[2]
    np.testing.assert_allclose(
        read(swath, folder.name, ["v"], "2020-01-03T00:00:00Z")[0], expected, rtol=1e-6
    )


def test_what_cannot_be_read_is_reported_with_its_cause(swath, folder):
    lon, lat = np.meshgrid(LON, LAT)
    places = {"lon": (("y", "x"), lon + lat / 10), "lat": (("y", "x"), lat), "x": range(45), "y": range(38)}
    xr.Dataset({"v": (("y", "x"), noise()[0])}, places).to_netcdf(folder / "swath.nc")
    for name, options in {
        "szip": {"compression": "szip"},
        "bitshuffle": hdf5plugin.Bitshuffle(),
        "complex": {"data": noise(dtype="c8")},
        "external": {"external": str(folder / "values.bin")},
    }.items():
        with h5py.File(folder / f"{name}.h5", "w") as file:
            add_scales(file)
            attach(file.create_dataset("v", **{"data": noise(), **options}), file)
    cube().isel(lat=[0, 1, 5]).to_netcdf(folder / "uneven.nc")
    cube().isel(time=[]).to_netcdf(folder / "empty.nc")
    for format in ["NETCDF4", "NETCDF3_CLASSIC"]:
        (folder / f"{format}.nc").write_bytes(cube().to_netcdf(format=format, engine="netcdf4")[:9000])
    result = swath.run("import", folder, check=False)
    causes = {
        "swath.nc": "curvilinear",
        "szip.h5": "filter 4 (szip)",
        "bitshuffle.h5": "filter 32008 (bitshuffle)",
        "complex.h5": "is not a real number",
        "external.h5": "in other files",
        "uneven.nc": "not evenly spaced",
        "empty.nc": "no values",
        "NETCDF4.nc": "truncated",
        "NETCDF3_CLASSIC.nc": "truncated",
    }
    for name, cause in causes.items():
        assert any(name in line and cause in line for line in result.stderr.splitlines()), result.stderr
    assert result.returncode == 1 and collections_of(swath, folder) == []
