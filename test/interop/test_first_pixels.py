"""A real scene from bucket to catalog to evalscript to image, through unmodified clients."""

import time

import numpy as np
import pystac_client
import pytest
import rasterio
import sentinelhub as sh
from harness import DATA, unique, until
from rasterio.transform import from_bounds
from rasterio.vrt import WarpedVRT
from rasterio.warp import transform_bounds
from scenes import BOLZANO

NDVI = """//VERSION=3
function setup() { return { input: ["B04", "B08", "dataMask"], output: { bands: 1, sampleType: "FLOAT32" } } }
function evaluatePixel(s) { return [s.dataMask ? (s.B08 - s.B04) / (s.B08 + s.B04) : NaN] }"""

with rasterio.open(BOLZANO / "B04.tif") as red_file, rasterio.open(BOLZANO / "B08.tif") as nir_file:
    GRID = red_file.profile | {"bounds": tuple(red_file.bounds)}
    red, nir = (file.read(1, masked=True).astype("float64") for file in (red_file, nir_file))
    EXPECTED = ((nir - red) / (nir + red)).filled(np.nan)


@pytest.fixture(scope="module")
def collection(swath):
    byoc = sh.SentinelHubBYOC(swath.config())
    made = byoc.create_collection(sh.ByocCollection(unique("bolzano"), "data"))
    path = f"{BOLZANO.relative_to(DATA)}/(BAND).tif"
    tile = byoc.create_tile(made, {"path": path, "sensingTime": "2022-06-12T10:00:00Z"})
    until(lambda: byoc.get_tile(made, tile)["status"] == "INGESTED")
    return made["id"]


def ndvi(collection, config, bounds, epsg, size):
    return sh.SentinelHubRequest(
        evalscript=NDVI,
        input_data=[sh.SentinelHubRequest.input_data(sh.DataCollection.define_byoc(collection))],
        responses=[sh.SentinelHubRequest.output_response("default", sh.MimeType.TIFF)],
        bbox=sh.BBox(bounds, epsg),
        size=size,
        config=config,
    )


def test_pystac_client_finds_it(swath, collection):
    catalog = pystac_client.Client.open(f"{swath.url}/stac", headers=dict(swath.admin.headers))
    town = {"type": "Point", "coordinates": [11.35, 46.5]}
    search = catalog.search(collections=[f"byoc-{collection}"], intersects=town, datetime="2022-06")
    (item,) = search.items()
    assert set(item.assets) == {"B02", "B03", "B04", "B08", "SCL", "thumbnail"}


def test_ndvi_on_the_native_grid_equals_numpys(swath, collection):
    request = ndvi(collection, swath.config(), GRID["bounds"], 32632, (GRID["width"], GRID["height"]))
    np.testing.assert_allclose(request.get_data()[0], EXPECTED, atol=1e-6, rtol=0)


@pytest.mark.parametrize("epsg", [3857, 4326, 3035])
def test_warped_pixels_are_those_of_an_exact_transform(swath, collection, epsg):
    bounds = transform_bounds(GRID["crs"], epsg, *GRID["bounds"])
    width, height = 1000, 800
    ours = ndvi(collection, swath.config(), bounds, epsg, (width, height)).get_data()[0]

    target = {"crs": f"EPSG:{epsg}", "transform": from_bounds(*bounds, width, height)}
    layout = {"driver": "GTiff", "count": 1, "dtype": "float32", "nodata": np.nan}
    placed = {key: GRID[key] for key in ("crs", "transform", "width", "height")}
    with rasterio.MemoryFile() as memory:
        with memory.open(**layout, **placed) as file:
            file.write(EXPECTED.astype("float32"), 1)
        with (
            memory.open() as file,
            WarpedVRT(file, width=width, height=height, tolerance=1e-9, **target) as vrt,
        ):
            theirs = vrt.read(1)
    inside = ~np.isnan(theirs)
    assert inside.mean() > 0.9
    assert np.mean(np.abs(ours - theirs)[inside] < 1e-6) > 0.98


def test_the_client_backs_off_under_a_rate_limit_and_finishes(swath, collection):
    limits = [{"measure": "requests", "capacity": 2, "periodSeconds": 1}]
    account = swath.admin.post(
        f"{swath.url}/api/v1/accounts", json={"name": unique("slow"), "limits": limits}
    ).json()
    swath.admin.patch(
        f"{swath.url}/stac/collections/byoc-{collection}/settings", json={"public": True}
    ).raise_for_status()
    config = swath.config(account["clientId"], account["clientSecret"])
    downloads = [
        ndvi(collection, config, GRID["bounds"], 32632, (8, 8 + i)).download_list[0] for i in range(8)
    ]
    start = time.monotonic()
    with pytest.warns(sh.exceptions.SHRateLimitWarning):
        images = sh.SentinelHubDownloadClient(config=config).download(downloads, max_threads=4)
    assert [image.shape for image in images] == [(8 + i, 8) for i in range(8)]
    assert time.monotonic() - start >= 2.9
