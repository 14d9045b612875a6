"""The Process and Statistical APIs through sentinelhub-py, on real scenes, against numpy and GDAL."""

import json

import numpy as np
import pytest
import rasterio
import sentinelhub as sh
import xarray as xr
from harness import DATA, unique, until
from rasterio.features import geometry_mask
from rasterio.merge import merge
from scenes import BOLZANO, LANDSAT, NORTH, SAHARA, SENTINEL, SLOVENIA, SOUTH, href, item_in, new_collection
from shapely import Polygon


def catalogue(swath, items):
    name = new_collection(swath, items)
    return sh.DataCollection.define(name.replace("-", "_"), api_id=name, service_url=swath.url)


@pytest.fixture(scope="module")
def sentinel(swath):
    return catalogue(swath, [item_in(folder) for folder in SENTINEL.glob("S2*")])


def read(path):
    with rasterio.open(path) as file:
        return file.read(1).astype("float64")


def frame_of(path):
    with rasterio.open(path) as file:
        return {"bbox": sh.BBox(tuple(file.bounds), file.crs.to_epsg()), "size": (file.width, file.height)}


def process(swath, collection, evalscript, frame, responses=(("default", sh.MimeType.TIFF),), **data):
    return sh.SentinelHubRequest(
        evalscript=evalscript,
        input_data=[sh.SentinelHubRequest.input_data(collection, **data)],
        responses=[sh.SentinelHubRequest.output_response(*response) for response in responses],
        config=swath.config(),
        **frame,
    ).get_data()[0]


def one_band(bands, expression):
    return f"""//VERSION=3
        function setup() {{
          return {{ input: {json.dumps(bands)}, output: {{ bands: 1, sampleType: "FLOAT32" }} }}
        }}
        function evaluatePixel(s) {{ return [{expression}] }}"""


def ndvi_of(folder):
    """NaN where either band has no data."""
    red, nir = read(folder / "B04.tif"), read(folder / "B08.tif")
    with np.errstate(invalid="ignore"):
        return np.where((red > 0) & (nir > 0), (nir - red) / (nir + red), np.nan)


def only(tile):
    return {"other_args": {"dataFilter": {"filter": f"id LIKE '%{tile}%'"}}}


def test_maximum_ndvi_composite_in_a_tar(swath, sentinel):
    evalscript = """//VERSION=3
        function setup() {
          return {
            input: ["B04", "B08", "dataMask"],
            output: [
              { id: "ndvi", bands: 1, sampleType: "FLOAT32" },
              { id: "count", bands: 1, sampleType: "UINT8" },
            ],
            mosaicking: "ORBIT",
          }
        }
        function evaluatePixel(samples) {
          const values = samples.filter((s) => s.dataMask).map((s) => index(s.B08, s.B04))
          return { ndvi: [Math.max(...values)], count: [values.length] }
        }
        function updateOutputMetadata(scenes, input, output) {
          output.userData = { days: scenes.orbits.map((orbit) => orbit.dateFrom.slice(8, 10)) }
        }"""
    responses = [("ndvi", sh.MimeType.TIFF), ("count", sh.MimeType.PNG), ("userdata", sh.MimeType.JSON)]
    files = process(swath, sentinel, evalscript, frame_of(NORTH / "B04.tif"), responses, **only("33TWM"))

    stack = np.stack([ndvi_of(folder) for folder in SLOVENIA])
    np.testing.assert_allclose(files["ndvi.tif"], np.nanmax(stack, axis=0), atol=1e-6)
    np.testing.assert_array_equal(files["count.png"], np.isfinite(stack).sum(axis=0))
    assert files["userdata.json"] == {"days": ["20", "18", "15", "13", "10"]}


def test_two_tile_mosaic(swath, sentinel):
    # The tiles' grids are half a pixel apart, so the mosaic is made at half their pixel size.
    newest_first = sorted([NORTH, SOUTH], key=lambda folder: item_in(folder)["properties"]["datetime"])[::-1]
    (expected,), transform = merge([folder / "B04.tif" for folder in newest_first], res=60)
    bounds = rasterio.transform.array_bounds(*expected.shape, transform)
    frame = {"bbox": sh.BBox(bounds, 32633), "resolution": (60, 60)}
    evalscript = one_band([{"bands": ["B04"], "units": "DN"}], "s.B04")
    mosaic = process(swath, sentinel, evalscript, frame, time_interval=("2023-08-13", "2023-08-13"))
    np.testing.assert_array_equal(mosaic, expected)


def test_a_swath_edge_is_filled_from_the_scene_below(swath, sentinel):
    evalscript = one_band([{"bands": ["B04"], "units": "DN"}], "s.B04")
    mosaic = process(swath, sentinel, evalscript, frame_of(NORTH / "B04.tif"), **only("33TWM"))
    below, top = (read(folder / "B04.tif") for folder in SLOVENIA[-2:])
    assert (top == 0).any()
    np.testing.assert_array_equal(mosaic, np.where(top > 0, top, below))


def test_mixed_resolution_swir_index(swath, sentinel):
    evalscript = one_band(["B08", "B11"], "index(s.B08, s.B11)")
    moisture = process(swath, sentinel, evalscript, frame_of(SAHARA / "B08.tif"))
    nir, swir = read(SAHARA / "B08.tif"), read(SAHARA / "B11.tif").repeat(2, 0).repeat(2, 1)
    np.testing.assert_allclose(moisture, (nir - swir) / (nir + swir), atol=1e-6)


def test_landsat_cloud_mask(swath):
    evalscript = one_band(
        ["B04", "BQA", "dataMask"], "!s.dataMask ? -9 : decodeL8C2Qa(s.BQA).cloud ? -1 : s.B04"
    )
    landsat = catalogue(swath, [item_in(LANDSAT)])
    clear = process(swath, landsat, evalscript, frame_of(LANDSAT / "SR_B4.TIF"))
    red, quality = read(LANDSAT / "SR_B4.TIF"), read(LANDSAT / "QA_PIXEL.TIF").astype(int)
    expected = np.select([red == 0, quality & 8 > 0], [-9, -1], red * 0.0000275 - 0.2)
    np.testing.assert_allclose(clear, expected, atol=1e-6)


@pytest.mark.parametrize("harmonize", [True, False])
def test_earth_search_metadata_is_not_offset_twice(swath, harmonize):
    item = json.loads((NORTH / "source-item.json").read_text())
    red = {**item["assets"]["red"], "href": href(NORTH / "B04.tif")}
    assert red["raster:bands"][0]["offset"] == -0.1
    collection = catalogue(swath, [{**item, "assets": {"red": red}}])
    options = {"other_args": {"processing": {"harmonizeValues": harmonize}}}
    reflectance = process(
        swath, collection, one_band(["B04"], "s.B04"), frame_of(NORTH / "B04.tif"), **options
    )
    np.testing.assert_allclose(reflectance, read(NORTH / "B04.tif") / 10_000, atol=1e-7)


def test_fusion_of_a_zarr_cube_with_cogs(swath, sentinel, scratch):
    with rasterio.open(NORTH / "B04.tif") as file:
        centres = 240 * (np.arange(224) + 0.5)
        coords = {"y": file.bounds.top - centres, "x": file.bounds.left + centres}
    coords["time"] = np.array(["2023-08-12", "2023-08-13"], "datetime64[ns]")
    rain = np.random.default_rng(1).random((2, 224, 224), "float32")
    path = f"{unique('rain')}.zarr"
    xr.Dataset({"rain": (("time", "y", "x"), rain)}, coords).to_zarr(scratch / path, zarr_format=2)
    url = f"{swath.url}/api/v1/zarr/collections"
    body = {"name": "rain", "s3Bucket": "scratch", "path": f"{path}/", "crs": "EPSG:32633"}
    cube = swath.admin.post(url, json=body).json()["data"]["id"]
    until(lambda: swath.admin.get(f"{url}/{cube}").json()["data"]["status"] == "INGESTED", 60)

    inputs = [
        {"datasource": "s2", "bands": ["B04"]},
        {"datasource": "cube", "bands": ["rain"], "mosaicking": "TILE"},
    ]
    (fused,) = sh.SentinelHubRequest(
        evalscript=one_band(inputs, "s.s2[0].B04 + s.cube[0].rain - s.cube[1].rain"),
        input_data=[
            sh.SentinelHubRequest.input_data(sentinel, identifier="s2", **only(NORTH.name)),
            {"type": f"zarr-{cube}", "id": "cube"},
        ],
        responses=[sh.SentinelHubRequest.output_response("default", sh.MimeType.TIFF)],
        config=swath.config(),
        **frame_of(NORTH / "B04.tif"),
    ).get_data()
    expected = read(NORTH / "B04.tif") / 10_000 + (rain[1] - rain[0]).repeat(2, 0).repeat(2, 1)
    np.testing.assert_allclose(fused, expected, atol=1e-6)


def test_explain_names_the_overview_that_is_read(swath, sentinel):
    def explain(side):
        bbox = frame_of(BOLZANO / "B04.tif")["bbox"]
        bounds = {"bbox": list(bbox), "properties": {"crs": bbox.crs.opengis_string}}
        body = {
            "input": {"bounds": bounds, "data": [{"type": sentinel.api_id}]},
            "output": {"width": side},
            "evalscript": "return [B04]",
        }
        plan = swath.admin.post(f"{swath.url}/api/v1/process/explain", json=body).json()
        return plan["inputs"][0]["scenes"][0]["assets"][0]

    with rasterio.open(BOLZANO / "B04.tif") as file:
        stored = sum(file.block_size(1, *block) for block, _ in file.block_windows(1))
    assert explain(935) == {"asset": "B04", "level": 0, "bytes": stored}
    assert explain(467)["level"] == 1


def test_statistics_over_a_polygon(swath, sentinel):
    polygon = Polygon(
        [(503_011, 5_101_007), (549_503, 5_104_013), (551_017, 5_139_019), (511_001, 5_131_003)]
    )
    evalscript = """//VERSION=3
        function setup() {
          const output = [{ id: "ndvi", bands: 1 }, { id: "dataMask", bands: 1 }]
          return { input: ["B04", "B08", "dataMask"], output }
        }
        function evaluatePixel(s) { return { ndvi: [index(s.B08, s.B04)], dataMask: [s.dataMask] } }"""
    edges = [-1, 0, 0.25, 0.5, 0.75, 1]
    (series,) = sh.SentinelHubStatistical(
        aggregation=sh.SentinelHubStatistical.aggregation(
            evalscript, ("2023-08-01", "2023-08-31"), "P1D", resolution=(120, 120)
        ),
        calculations={
            "ndvi": {
                "statistics": {"default": {"percentiles": {"k": [10, 50, 90]}}},
                "histograms": {"default": {"bins": edges}},
            }
        },
        input_data=[sh.SentinelHubStatistical.input_data(sentinel, **only("33TWM"))],
        bbox=frame_of(NORTH / "B04.tif")["bbox"],
        geometry=sh.Geometry(polygon, 32633),
        config=swath.config(),
    ).get_data()

    with rasterio.open(NORTH / "B04.tif") as file:
        inside = geometry_mask([polygon], file.shape, file.transform, all_touched=True, invert=True)
    assert series["geometryPixelCount"] == inside.sum()
    assert [entry["interval"]["from"][8:10] for entry in series["data"]] == ["10", "13", "15", "18", "20"]
    for entry, folder in zip(series["data"], SLOVENIA, strict=True):
        ndvi = ndvi_of(folder)
        values = ndvi[inside & np.isfinite(ndvi)]
        band = entry["outputs"]["ndvi"]["bands"]["B0"]
        percentiles = np.percentile(values, [10, 50, 90], method="inverted_cdf")
        assert list(band["stats"].pop("percentiles").values()) == pytest.approx(percentiles, abs=1e-6)
        moments = {"min": values.min(), "max": values.max(), "mean": values.mean(), "stDev": values.std()}
        counts = {"sampleCount": ndvi.size, "noDataCount": ndvi.size - values.size}
        assert band["stats"] == pytest.approx({**moments, **counts}, abs=1e-6)
        histogram, _ = np.histogram(values.astype("float32"), edges)
        assert [one["count"] for one in band["histogram"]["bins"]] == histogram.tolist()


def test_worked_values_of_the_utilities(swath, sentinel):
    vectors = json.loads((DATA.parent / "notes" / "utilities-vectors.json").read_text())
    expressions = ", ".join(vector["expr"] for vector in vectors)
    hook = f"\nfunction updateOutputMetadata(scenes, input, output) {{ output.userData = [{expressions}] }}"
    frame = {**frame_of(BOLZANO / "B04.tif"), "size": (1, 1)}
    results = process(swath, sentinel, one_band(["B04"], "0") + hook, frame, [("userdata", sh.MimeType.JSON)])
    for vector, result in zip(vectors, results, strict=True):
        assert result == pytest.approx(vector["expect"], abs=vector["tolerance"], rel=0), vector["expr"]
