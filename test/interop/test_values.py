"""Scales, no-data and extra dimensions, against the products' own metadata, rasterio and xarray."""

import shutil

import numpy as np
import pytest
import rasterio
import rioxarray
import xarray as xr
from harness import DATA, Swath, unique
from sentinelhub.data_collections_bands import Unit
from test_ingest import ingest_store, process

BOUNDS, SHAPE = (10, 46, 16, 50), (4, 6)
COORDINATES = {"lat": 49.5 - np.arange(4), "lon": 10.5 + np.arange(6)}


def test_a_served_landsat_folder_has_the_values_of_its_mtl(tmp_path):
    folder = shutil.copytree(DATA / "products/landsat8-l2", tmp_path / "landsat")
    for path in folder.rglob("*.json"):
        path.unlink()
    lines = next(folder.rglob("*MTL.txt")).read_text().splitlines()
    # The level-2 coefficients come before those of level 1.
    mtl = dict(line.strip().split(" = ") for line in reversed(lines) if " = " in line)
    bands = {
        "B04": ("SR_B4", "REFLECTANCE", "REFLECTANCE_{}_BAND_4"),
        "B10": ("ST_B10", "SURFACE_TEMPERATURE", "TEMPERATURE_{}_BAND_ST_B10"),
    }
    with Swath(tmp_path / "data", folder) as swath:
        for band, (suffix, units, key) in bands.items():
            with rasterio.open(next(folder.rglob(f"*_{suffix}.TIF"))) as file:
                stored = file.read(1)
                grid = (file.crs.to_epsg(), file.bounds, file.shape)
            values, valid = process(swath, "landsat", band, *grid, units)
            expected = stored * float(mtl[key.format("MULT")]) + float(mtl[key.format("ADD")])
            assert valid.any() and (valid == (stored != 0)).all()
            np.testing.assert_allclose(values[valid], expected[valid], rtol=1e-6)


@pytest.mark.parametrize("zarr_format", [2, 3])
@pytest.mark.parametrize(
    "values, labels",
    [
        ([850, 500, 200], ["850", "500", "200"]),
        (np.float32([0.1, -5, 2.5]), ["0_1", "minus5", "2_5"]),
        (np.array(["red", "żółty", "B8A"]), ["red", "żółty", "B8A"]),
        (np.array(["red", "żółty", "B8A"], object), ["red", "żółty", "B8A"]),
        (np.array([b"vv", b"vh", b"h"]), ["vv", "vh", "h"]),
        (None, ["1", "2", "3"]),
    ],
)
def test_each_step_of_extra_dimensions_is_a_band(swath, scratch, zarr_format, values, labels):
    dimensions = {"time": 2, "lat": 4, "level": 3, "height": 1, "lon": 6, "member": 2}
    u = np.random.default_rng(1).random(list(dimensions.values()), "float32")
    coordinates = {**COORDINATES, "time": np.array(["2020-01-01", "2020-01-02"], "M8[ns]"), "member": [0, 7]}
    dataset = xr.Dataset({"u": (list(dimensions), u)}, coordinates)
    encoding = {"u": {"chunks": (2, 3, 2, 1, 4, 2)}}
    if values is not None:
        dataset["level"] = values
        encoding["level"] = {"chunks": (2,)}
    path = f"{unique('levels')}/"
    dataset.to_zarr(scratch / path, zarr_format=zarr_format, encoding=encoding)

    collection = ingest_store(swath, path, "scratch")
    names = [f"u_{label}_{member}" for label in labels for member in (0, 7)]
    assert sorted(collection["additionalData"]["bands"]) == sorted(names), collection["ingestionErrors"]
    for i, name in enumerate(names):
        found, _ = process(swath, f"zarr-{collection['id']}", name, 4326, BOUNDS, SHAPE)
        assert (found == dataset.u.isel(time=1, level=i // 2, height=0, member=i % 2).values).all()


def test_a_geotiff_that_rioxarray_stored_as_zarr_is_served_with_its_bands(tmp_path):
    stored = np.arange(72, dtype="int16").reshape(3, *SHAPE)
    profile = {"width": 6, "height": 4, "count": 3, "dtype": "int16", "crs": "EPSG:4326", "nodata": 30}
    transform = rasterio.transform.from_bounds(*BOUNDS, 6, 4)
    with rasterio.open(tmp_path / "stack.tif", "w", transform=transform, **profile) as file:
        file.write(stored)
        file.scales, file.offsets, file.descriptions = (1, 0.5, 2), (0, 10, -1), ("blue", "red", "nir")
    folder = tmp_path / "served"
    rioxarray.open_rasterio(tmp_path / "stack.tif").to_dataset(name="v").to_zarr(folder / "stack.zarr")

    with Swath(tmp_path / "data", folder) as swath:
        for band, names in enumerate([["v_1"], ["v_2", "red"], ["v_3", "nir"]]):
            for name in names:
                values, valid = process(swath, "stack", name, 4326, BOUNDS, SHAPE, "PHYSICAL")
                assert (valid == (stored[band] != 30)).all()
                assert (values == stored[band] * (1, 0.5, 2)[band] + (0, 10, -1)[band])[valid].all()


def test_every_unit_of_sentinelhub_py_is_known(swath, scratch):
    path = f"{unique('units')}/"
    xr.Dataset({"v": (("lat", "lon"), np.full(SHAPE, 0.5))}, COORDINATES).to_zarr(scratch / path)
    collection = f"zarr-{ingest_store(swath, path, 'scratch')['id']}"
    for unit in Unit:
        assert (process(swath, collection, "v", 4326, BOUNDS, SHAPE, unit.value)[0] == 0.5).all()
