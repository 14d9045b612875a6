"""Calendars against cftime, the hosted filters through sentinelhub-py, and options against numpy and PROJ."""

import json
import struct

import cftime
import numpy as np
import pyproj
import pytest
import rasterio
import xarray as xr
from harness import DATA, Swath, unique
from numpy.lib.stride_tricks import sliding_window_view
from sentinelhub import CRS, BBox, DataCollection, SentinelHubCatalog
from test_ingest import ingest_store

CALENDARS = ["standard", "proleptic_gregorian", "julian", "noleap", "all_leap", "360_day"]
UNITS = [(calendar, "hours since 1500-03-01 06:00", 5_000_000) for calendar in CALENDARS]


@pytest.mark.parametrize("calendar, units, most", [*UNITS, ("360_day", "months since 1960-01-01", 900)])
def test_times_are_those_of_cftime(swath, scratch, calendar, units, most):
    steps = np.unique(np.random.default_rng(1).integers(0, most, 200))
    dates = cftime.num2date(steps, units, calendar)
    # 29 and 30 February may not exist in a STAC item.
    kept = [(date.month, date.day) not in [(2, 29), (2, 30)] for date in dates]
    steps, dates = steps[kept], dates[kept]
    time = ("time", steps, {"units": units, "calendar": calendar})
    values = (("time", "lat", "lon"), np.ones((len(steps), 2, 2)))
    path = f"{unique('calendar')}/"
    xr.Dataset({"v": values}, {"time": time, "lat": [1.5, 0.5], "lon": [0.5, 1.5]}).to_zarr(scratch / path)

    collection = ingest_store(swath, path, "scratch")
    assert collection["status"] == "INGESTED", collection["ingestionErrors"]
    search = {"collections": f"zarr-{collection['id']}", "limit": 1000, "sortby": "datetime"}
    items = swath.admin.get(f"{swath.url}/stac/search", params=search).json()["features"]
    assert [item["properties"]["datetime"] for item in items] == [f"{date.isoformat()}Z" for date in dates]


@pytest.mark.parametrize(
    "definition, count",
    [
        (DataCollection.SENTINEL1_IW, 4),
        (DataCollection.SENTINEL1_IW_DES, 4),
        (DataCollection.SENTINEL1_IW_ASC, 0),
        (DataCollection.SENTINEL1_EW, 0),
    ],
)
def test_sentinelhub_py_finds_real_sentinel_1_items(swath, definition, count):
    name = unique("sentinel-1")
    lines = (DATA / "stac/loose/mixed-providers.ndjson").read_text().splitlines()
    items = [
        {**item, "collection": name} for item in map(json.loads, lines) if item["id"].startswith("S1A_IW")
    ]
    swath.admin.post(f"{swath.url}/stac/collections", json={"id": name}).raise_for_status()
    features = {"type": "FeatureCollection", "features": items}
    swath.admin.post(f"{swath.url}/stac/collections/{name}/items", json=features).raise_for_status()

    collection = definition.define_from(name, catalog_id=name, service_url=swath.url)
    catalog = SentinelHubCatalog(config=swath.config())
    found = catalog.search(
        collection, bbox=BBox((-180, -90, 180, 90), CRS.WGS84), time=("2024-04-19", "2024-04-20")
    )
    assert len(list(found)) == count


def process(swath, collection, band, file, processing, **data_filter):
    """A band on the grid of a file, with NaN for no data."""
    request = {
        "input": {
            "bounds": {"bbox": list(file.bounds), "properties": {"crs": str(file.crs)}},
            "data": [{"type": collection, "dataFilter": data_filter, "processing": processing}],
        },
        "output": {"width": file.width, "height": file.height},
        "evalscript": f"""
          function setup() {{
            return {{ input: ["{band}", "dataMask"], output: {{ bands: 1, sampleType: "FLOAT32" }} }}
          }}
          function evaluatePixel(s) {{ return [s.dataMask ? s.{band} : NaN] }}""",
    }
    reply = swath.admin.post(f"{swath.url}/api/v1/process", json=request, headers={"accept": "image/tiff"})
    assert reply.status_code == 200, reply.text
    assert "x-ignored-options" not in reply.headers
    with rasterio.MemoryFile(reply.content) as memory, memory.open() as image:
        return image.read(1)


@pytest.mark.filterwarnings("ignore:Mean of empty slice", "ignore:Degrees of freedom")
def test_the_lee_filter_is_that_of_numpy_across_blocks(swath, scratch):
    random = np.random.default_rng(1)
    power = np.kron(random.uniform(0.01, 1, (12, 22)), np.ones((50, 50))) * random.gamma(
        4.4, 1 / 4.4, (600, 1100)
    )
    power = np.where(random.random(power.shape) < 0.02, np.nan, power).astype("float32")
    name = unique("radar")
    (scratch / name).mkdir()
    transform = rasterio.transform.from_origin(500_000, 5_000_000, 10, 10)
    profile = {"width": 1100, "height": 600, "count": 1, "dtype": "float32", "nodata": -1, "tiled": True}
    with rasterio.open(
        scratch / name / "a.tif", "w", crs="EPSG:32633", transform=transform, **profile
    ) as file:
        file.write(np.nan_to_num(power, nan=-1), 1)
    swath.run("import", f"s3://scratch/{name}/", "--collection", name)

    for x, y in [(5, 5), (7, 2)]:
        margins = [((y - 1) // 2, y // 2), ((x - 1) // 2, x // 2)]
        windows = sliding_window_view(np.pad(power.astype(float), margins, constant_values=np.nan), (y, x))
        mean, variance = np.nanmean(windows, (2, 3)), np.nanvar(windows, (2, 3))
        expected = mean + np.clip(1 - mean**2 / 4.4 / np.maximum(variance, 1e-30), 0, 1) * (power - mean)
        lee = {"speckleFilter": {"type": "LEE", "windowSizeX": x, "windowSizeY": y}}
        np.testing.assert_allclose(process(swath, name, "band1", file, lee), expected, rtol=1e-5)


def test_a_dem_has_no_date_and_its_geoid_is_that_of_proj(tmp_path):
    # A rough geoid around São Tomé, with the node spacing of EGM2008.
    nodes = np.random.default_rng(1).normal(18, 0.3, (73, 73))
    grid = tmp_path / "egm08_25.gtx"
    grid.write_bytes(struct.pack(">4d2i", -1, 5, 1 / 24, 1 / 24, 73, 73) + nodes.astype(">f4").tobytes())
    with rasterio.open(next((DATA / "scenes/dem").rglob("*.tif"))) as file:
        heights = file.read(1)
    points = rasterio.transform.xy(file.transform, *np.indices(file.shape).reshape(2, -1))
    shift = pyproj.Transformer.from_pipeline(f"+proj=vgridshift +grids={grid} +multiplier=1")
    expected = shift.transform(*points, heights.ravel().astype(float))[2].reshape(file.shape)

    with Swath(tmp_path / "data", DATA / "scenes", "--proj-grids", tmp_path) as swath:
        time = {"from": "1999-01-01T00:00:00Z", "to": "1999-01-02T00:00:00Z"}
        assert (process(swath, "DEM", "DEM", file, {"egm": False}, timeRange=time) == heights).all()
        np.testing.assert_allclose(process(swath, "dem", "DEM", file, {"egm": True}), expected, atol=0.03)
