"""Keeps a copy of real Sentinel-2 scenes from a second server, and checks it with GDAL and sentinelhub-py."""

import json

import numpy as np
import pytest
import rasterio
import shapely
from harness import DATA, Swath, unique, until
from pyproj import Geod, Transformer
from rasterio.features import geometry_mask
from rasterio.warp import transform_geom
from rio_cogeo import cog_validate
from sentinelhub import CRS, BBox, DataCollection, MimeType, SentinelHubRequest

SCENE = DATA / "scenes" / "sentinel-2-l2a" / "S2A_29RKH_20200219_0_L2A"
AREA = shapely.segmentize(shapely.Polygon([(-11.8, 24.4), (-11.0, 24.5), (-11.1, 25.2), (-11.7, 25.1)]), 0.01)


@pytest.fixture(scope="module")
def copy(swath, tmp_path_factory):
    """The copying server, and its finished subscription."""
    collection = unique("sentinel")
    swath.run("import", SCENE / "item.json", "--collection", collection, "--public")
    folder = tmp_path_factory.mktemp("copy")
    providers = folder / "providers.json"
    providers.write_text(json.dumps({"stac": {"second": {"url": f"{swath.url}/stac"}}}))
    data = {
        "collection": collection,
        "assets": ["red", "B08", "B11", "SCL"],
        "dataFilter": {"timeRange": {"from": "2020-01-01", "to": "2020-12-31"}, "maxCloudCoverage": 20},
    }
    bounds = {"geometry": shapely.geometry.mapping(AREA)}
    with Swath(folder / "data", "--providers", providers, "--allow-host", "127.0.0.1") as server:
        url = f"{server.url}/api/v1/dataimport/subscriptions"
        created = server.admin.post(
            url, json={"input": {"provider": "STAC", "bounds": bounds, "data": [data]}}
        )
        assert created.ok, created.text
        url = f"{url}/{created.json()['id']}"
        server.admin.post(f"{url}/confirm").raise_for_status()
        until(lambda: server.admin.get(url).json()["status"] != "RUNNING")
        subscription = server.admin.get(url).json()
        assert (subscription["status"], subscription["deliveryCounts"]) == ("COMPLETED", {"DONE": 1}), (
            subscription
        )
        yield server, url, subscription


def test_the_area_is_that_of_geographiclib(copy):
    square_metres, _ = Geod(ellps="WGS84").geometry_area_perimeter(AREA)
    assert copy[2]["sqkm"] == pytest.approx(abs(square_metres) / 1e6, rel=1e-6)


@pytest.mark.parametrize("band", ["B04", "B08", "B11", "SCL"])
def test_the_files_are_clipped_cogs_with_the_pixels_of_the_source(copy, band, tmp_path):
    server, url, _ = copy
    [delivery] = server.admin.get(f"{url}/deliveries").json()["data"]
    path = tmp_path / "copy.tif"
    path.write_bytes(server.admin.get(f"{url}/deliveries/{delivery['id']}/files/{band}.tif").content)
    assert cog_validate(path, strict=True, quiet=True) == (True, [], [])
    with rasterio.open(path) as ours, rasterio.open(SCENE / f"{band}.tif") as source:
        assert (ours.crs, ours.res, ours.dtypes) == (source.crs, source.res, source.dtypes)
        area = shapely.geometry.shape(transform_geom("EPSG:4326", ours.crs, AREA))
        assert ours.bounds == pytest.approx(area.bounds, abs=ours.res[0])
        expected = source.read(1, window=source.window(*ours.bounds).round_offsets().round_lengths())
        inside = geometry_mask([area.buffer(-1)], ours.shape, ours.transform, all_touched=True, invert=True)
        np.testing.assert_array_equal(ours.read(1)[inside], expected[inside])
        if ours.res[0] == 100:
            assert not ours.read(1)[geometry_mask([area.buffer(150)], ours.shape, ours.transform)].any()


def test_a_sentinel_2_script_gets_reflectance_from_the_copy(copy):
    server, _, subscription = copy
    x, y = Transformer.from_crs(4326, 32629, always_xy=True).transform(-11.4, 24.8)
    with rasterio.open(SCENE / "B04.tif") as source:
        row, column = source.index(x, y)
        window = rasterio.windows.Window(column, row, 64, 64)
        expected, bounds = source.read(1, window=window) / 10_000, source.window_bounds(window)
    collection = DataCollection.define_byoc(subscription["collectionId"], service_url=server.url)
    [actual] = SentinelHubRequest(
        evalscript="""//VERSION=3
            function setup() { return { input: ["B04"], output: { bands: 1, sampleType: "FLOAT32" } } }
            function evaluatePixel(sample) { return [sample.B04] }""",
        input_data=[SentinelHubRequest.input_data(collection)],
        responses=[SentinelHubRequest.output_response("default", MimeType.TIFF)],
        bbox=BBox(bounds, CRS(32629)),
        size=(64, 64),
        config=server.config(),
    ).get_data()
    np.testing.assert_array_equal(actual, expected.astype("float32"))
