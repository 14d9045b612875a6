"""The four job APIs through sentinelhub-py, on a real scene, against Process, GDAL, xarray and numpy."""

import io
import json
import os
import sqlite3
import subprocess
import sys
import time
from types import SimpleNamespace

import geopandas as gpd
import numpy as np
import pytest
import rasterio
import rioxarray  # noqa: F401
import sentinelhub as sh
import xarray as xr
from harness import CLIENT_ID, CLIENT_SECRET, ROOT, unique, until
from rasterio.features import geometry_mask
from rasterio.merge import merge
from rio_cogeo import cog_validate
from scenes import BOLZANO, item_in, new_collection
from sentinelhub.api.batch import utils
from shapely import MultiPolygon, Point, box, force_3d

HERE = ROOT / "test" / "interop"
RED = """//VERSION=3
    function setup() {
      return {
        input: [{ bands: ["B04", "dataMask"], units: "DN" }],
        output: [{ id: "red", bands: 1, sampleType: "UINT16" }, { id: "dataMask", bands: 1 }],
      }
    }
    function evaluatePixel(s) { return { red: [s.B04], dataMask: [s.dataMask] } }"""


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    """The monitors refuse to poll more than once a minute."""
    monkeypatch.setattr(utils, "time", SimpleNamespace(sleep=lambda _: time.sleep(0.2)))


@pytest.fixture(scope="module")
def collection(swath):
    return new_collection(swath, [item_in(BOLZANO)])


@pytest.fixture(scope="module")
def scene():
    with rasterio.open(BOLZANO / "B04.tif") as file:
        return SimpleNamespace(bounds=file.bounds, transform=file.transform, red=file.read(1))


@pytest.fixture
def out(scratch):
    name = unique("batch")
    (scratch / name).mkdir()
    return SimpleNamespace(folder=scratch / name, url=f"s3://scratch/{name}")


def at(url):
    return sh.BatchProcessClient.s3_specification(url, access_key="key", secret_access_key="secret")


def request_for(collection, bounds, epsg=32632, media="image/tiff", resampling="BILINEAR"):
    crs = f"http://www.opengis.net/def/crs/EPSG/0/{epsg}"
    data = {"type": collection, "processing": {"upsampling": resampling, "downsampling": resampling}}
    return {
        "input": {"bounds": bounds and {"bbox": list(bounds), "properties": {"crs": crs}}, "data": [data]},
        "output": {"responses": [{"identifier": "red", "format": {"type": media}}]},
        "evalscript": RED,
    }


def processed(swath, collection, bounds, epsg, shape, evalscript=RED):
    request = {**request_for(collection, bounds, epsg), "evalscript": evalscript}
    request["output"].update(height=shape[0], width=shape[1])
    reply = swath.admin.post(f"{swath.url}/api/v1/process", json=request)
    assert reply.ok, reply.text
    with rasterio.open(io.BytesIO(reply.content)) as file:
        return file.read(1)


def run_v2(swath, request, source, output):
    client = sh.BatchProcessClient(swath.config())
    job = client.create(request, source, output)
    client.start_job(job)
    job = sh.monitor_batch_process_job(job, client)
    assert (job.status.value, job.error, job.completion_percentage) == ("DONE", None, 100)
    return job


def test_v1_with_the_last_client_that_has_it(swath, collection, scene, out):
    older = ROOT / ".venv" / "batch-v1"
    if not (older / "sentinelhub").is_dir():
        pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--target", older]
        subprocess.run([*pip, "-r", HERE / "requirements-batch-v1.txt"], check=True)
    config = {"sh_base_url": swath.url, "sh_token_url": f"{swath.url}/oauth/token"}
    given = {
        "config": {**config, "sh_client_id": CLIENT_ID, "sh_client_secret": CLIENT_SECRET},
        "request": request_for(collection, scene.bounds),
        "path": f"{out.url}/<tileName>/<outputId>.<format>",
    }
    client = [sys.executable, HERE / "batch_v1_client.py"]
    environment = {**os.environ, "PYTHONPATH": str(older)}
    seen = json.loads(subprocess.check_output(client, input=json.dumps(given), env=environment, text=True))

    assert seen["version"] == "3.11.1"
    assert seen["statuses"] == ["ANALYSIS_DONE", "DONE", "CANCELED"]
    assert seen["grids"] == [0, 1, 2, 3, 6, 7]
    assert seen["collection"]["name"] == "after"
    assert len(seen["boxes"]) == 4
    for name, bounds in seen["boxes"].items():
        with rasterio.open(out.folder / name / "red.tif") as file:
            assert list(file.bounds) == bounds
    results = f"batch-{seen['collection']['id']}"
    copy = processed(swath, results, scene.bounds, 32632, scene.red.shape, RED.replace("B04", "red"))
    np.testing.assert_array_equal(copy, scene.red)


@pytest.mark.parametrize(("grid", "resolution", "epsg"), [(1, 10, 32632), (0, 30, 32632), (7, 20, 3035)])
def test_tiles_side_by_side_equal_one_process_request(swath, collection, scene, out, grid, resolution, epsg):
    source = sh.BatchProcessClient.tiling_grid_input(grid, resolution)
    output = sh.BatchProcessClient.raster_output(at(out.url), cog_output=True)
    job = run_v2(swath, request_for(collection, box(*scene.bounds).buffer(5000).bounds), source, output)

    root = out.folder / job.request_id
    paths = sorted(root.glob("*/red.tif"))
    assert len(paths) > 1
    for path in paths:
        assert cog_validate(path, strict=True, quiet=True) == (True, [], [])
        with rasterio.open(path) as file:
            assert file.overviews(1)[0] == 2
    [mosaic], transform = merge(paths)
    whole = processed(
        swath, collection, rasterio.transform.array_bounds(*mosaic.shape, transform), epsg, mosaic.shape
    )
    assert np.count_nonzero(whole) > 50_000
    np.testing.assert_array_equal(mosaic, whole)

    manifest = gpd.read_file(root / f"featureManifest-{job.request_id}.gpkg", layer=f"feature_{epsg}")
    assert manifest.crs.to_epsg() == epsg
    for tile in manifest.itertuples():
        with rasterio.open(tile.path.replace(out.url, str(out.folder))) as file:
            assert (tuple(file.bounds), file.width) == (tile.geometry.bounds, tile.width)
    rows = sqlite3.connect(root / f"execution-{job.request_id}.sqlite").execute(
        "select name, status from features"
    )
    assert dict(rows) == {path.parent.name: "DONE" for path in paths}


@pytest.mark.parametrize(
    ("grid", "resolution", "epsg", "origin", "choices"),
    [
        (7, 20, 3035, "topLeft", {"dtype": "<u2", "chunks": [1, 500, 250], "order": "C", "fill_value": 0}),
        (7, 20, 3035, "bottomLeft", {"dtype": ">f4", "fill_value": 0, "compressor": {"id": "zstd"}}),
        (3, 0.0002, 4326, "topLeft", None),
    ],
)
def test_xarray_opens_the_zarr(swath, collection, scene, out, grid, resolution, epsg, origin, choices):
    request = request_for(collection, box(*scene.bounds).buffer(5000).bounds, media="zarr/array")
    request["input"]["data"][0]["dataFilter"] = {"timeRange": {"from": "2022-06-01T00:00:00Z"}}
    group = {"zarr_format": 2, "coordinates": {"origin": origin}}
    output = sh.BatchProcessClient.zarr_output(
        at(f"{out.url}/<requestId>"), group=group, array_parameters=choices
    )
    job = run_v2(swath, request, sh.BatchProcessClient.tiling_grid_input(grid, resolution), output)

    red = xr.open_zarr(out.folder / job.request_id, chunks=None, mask_and_scale=False).red
    assert red.rio.crs.to_epsg() == epsg
    assert list(red.time.values) == [np.datetime64("2022-06-01")]
    _, y, x = red.dims
    assert (red[y][1] > red[y][0]) == (origin == "bottomLeft")
    red = red.sortby(y, ascending=False)
    half = resolution / 2
    edges = [red[x][0] - half, red[y][-1] - half, red[x][-1] + half, red[y][0] + half]
    whole = processed(swath, collection, [round(float(edge), 8) for edge in edges], epsg, red.shape[1:])
    assert np.count_nonzero(whole) > 50_000
    np.testing.assert_array_equal(red[0], whole)


def parcels_in(scene):
    x, y = scene.bounds.left, scene.bounds.bottom
    ring = box(x + 500, y + 500, x + 1500, y + 1200).difference(Point(x + 903, y + 803).buffer(200))
    pair = MultiPolygon(
        [box(x + 2000, y + 100, x + 2200, y + 400), box(x + 2500, y + 600, x + 2800, y + 900)]
    )
    return gpd.GeoDataFrame({"identifier": ["ring", "pair"]}, geometry=[ring, force_3d(pair)], crs=32632)


def overlapped(geometry, shape, transform):
    """Without the buffer, GDAL would also take some pixels that share only a boundary with the geometry."""
    return geometry_mask([geometry.buffer(-1e-4)], shape, transform, all_touched=True, invert=True)


def test_features_of_layers_in_two_projections(swath, collection, scene, out):
    parcels = parcels_in(scene)
    parcels[:1].assign(resolution=10.0).to_file(out.folder / "in.gpkg", layer="utm")
    parcels[1:].to_crs(4326).assign(width=40, height=30).to_file(out.folder / "in.gpkg", layer="in degrees")
    sqlite3.connect(out.folder / "in.gpkg").execute("pragma journal_mode = wal").connection.close()
    source = sh.BatchProcessClient.geopackage_input(at(f"{out.url}/in.gpkg"))
    output = sh.BatchProcessClient.raster_output(at(f"{out.url}/<tileName>.tif"))
    run_v2(swath, request_for(collection, None), source, output)

    with rasterio.open(out.folder / "pair.tif") as file:
        assert (file.crs.to_epsg(), file.shape) == (4326, (30, 40))
    with rasterio.open(out.folder / "ring.tif") as file:
        window = rasterio.windows.from_bounds(*file.bounds, scene.transform).toslices()
        inside = overlapped(parcels.geometry[0], file.shape, file.transform)
        np.testing.assert_array_equal(file.read(1), scene.red[window] * inside)


@pytest.mark.parametrize("name", ["parcels.gpkg", "parcels.geojson"])
def test_statistics_of_each_feature_equal_numpy(swath, collection, scene, out, name):
    parcels = parcels_in(scene)
    parcels.to_file(out.folder / name)
    client = sh.SentinelHubBatchStatistical(swath.config())
    job = client.create(
        input_features=at(f"{out.url}/{name}"),
        input_data=[{"type": collection}],
        aggregation=sh.SentinelHubStatistical.aggregation(
            RED, ("2022-06-01", "2022-07-01"), "P1D", resolution=(10, 10)
        ),
        calculations=None,
        output=at(out.url),
    )
    client.start_job(job)
    assert sh.monitor_batch_statistical_job(job, swath.config())["status"] == "DONE"
    assert client.get_request(job).cost_pu == 100

    for number, parcel in enumerate(parcels.itertuples(), 1):
        result = json.loads((out.folder / job.request_id / f"{number}.json").read_text())
        values = scene.red[overlapped(parcel.geometry, scene.red.shape, scene.transform)]
        stats = result["response"]["data"][0]["outputs"]["red"]["bands"]["B0"]["stats"]
        assert result["identifier"] == parcel.identifier
        assert (stats["mean"], stats["max"]) == (pytest.approx(values.mean()), values.max())


def test_async_with_a_stored_script(swath, collection, scene, out):
    (out.folder / "red.js").write_text(RED)
    request = sh.AsyncProcessRequest(
        evalscript_reference=at(f"{out.url}/red.js"),
        input_data=[{"type": collection}],
        responses=[sh.AsyncProcessRequest.output_response("red", sh.MimeType.TIFF)],
        delivery=at(out.url),
        bbox=sh.BBox(tuple(scene.bounds), 32632),
        resolution=(10, 10),
        config=swath.config(),
    )
    job = request.get_data()[0]["id"]
    until(lambda: sh.get_async_running_status([job], swath.config()) == {job: False})
    with rasterio.open(out.folder / job / "red.tif") as file:
        np.testing.assert_array_equal(file.read(1), scene.red)
