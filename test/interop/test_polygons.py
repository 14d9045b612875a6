"""The pixel rules, against shapely, GDAL and exactextract."""

import io

import geopandas as gpd
import numpy as np
import pytest
import rasterio
import shapely
from exactextract import exact_extract
from rasterio.features import geometry_mask
from scenes import BOLZANO, item_in, new_collection
from shapely.affinity import rotate, translate

RED = """function setup() {
      return {
        input: [{ bands: ["B04", "dataMask"], units: "DN" }],
        output: [{ id: "red", bands: 1 }, { id: "dataMask", bands: 1, sampleType: "UINT8" }],
      }
    }
    function evaluatePixel(s) { return { red: [s.B04], dataMask: [s.dataMask] } }"""
ANGLES = np.linspace(0, 2 * np.pi, 60_000, endpoint=False)
RADII = 900 + 200 * np.sin(40 * ANGLES) + np.random.default_rng(1).uniform(-3, 3, ANGLES.size)
# In metres from the scene's lower left corner.
SHAPES = {
    "narrow": rotate(shapely.box(300, 900, 2400, 901.5), 17),
    "on boundaries": shapely.box(500, 500, 1500, 1200) - shapely.box(700, 600, 900, 805),
    "holes": shapely.Point(1203, 1107).buffer(800) - shapely.Point(1100, 1000).buffer(333),
    "overlapping": shapely.MultiPolygon(
        [shapely.Point(900 + 3.3 * i**3, 1000 + i).buffer(400) for i in range(6)]
    ),
    "many vertices": shapely.Polygon(np.c_[1300 + RADII * np.cos(ANGLES), 1250 + RADII * np.sin(ANGLES)]),
}


@pytest.fixture(scope="module")
def collection(swath):
    return new_collection(swath, [item_in(BOLZANO)])


@pytest.fixture(scope="module")
def scene():
    with rasterio.open(BOLZANO / "B04.tif") as file:
        yield file


@pytest.fixture(params=SHAPES)
def shape(request, scene):
    return translate(SHAPES[request.param], scene.bounds.left, scene.bounds.bottom)


def input_for(collection, scene, shape, rule):
    bounds = {"bbox": scene.bounds, "geometry": shape.__geo_interface__, "properties": {"crs": "EPSG:32632"}}
    return {"bounds": bounds, "data": [{"type": collection}], "pixelRule": rule}


def united(shape):
    return shapely.union_all(shapely.get_parts(shape))


def test_masks(swath, collection, scene, shape):
    def mask_by(rule):
        responses = [{"identifier": "dataMask", "format": {"type": "image/tiff"}}]
        output = {"resx": 10, "resy": 10, "responses": responses}
        body = {"input": input_for(collection, scene, shape, rule), "output": output, "evalscript": RED}
        reply = swath.admin.post(f"{swath.url}/api/v1/process", json=body)
        assert reply.ok, reply.text
        with rasterio.open(io.BytesIO(reply.content)) as file:
            return file.read(1) > 0

    whole, valid = united(shape), scene.read(1) > 0
    touched = geometry_mask([whole], scene.shape, scene.transform, all_touched=True, invert=True)
    ours = mask_by(None)
    # GDAL takes some pixels that share only a boundary, and misses some slivers. shapely settles those.
    for row, column in np.argwhere((touched & valid) != ours):
        x, y = scene.transform * (column, row)
        share = whole.intersection(shapely.box(x, y - 10, x + 10, y)).area / 100
        assert share < 0.01
        assert ours[row, column] == (share > 1e-6)
    centres = geometry_mask([whole], scene.shape, scene.transform, invert=True)
    np.testing.assert_array_equal(mask_by("CENTER"), centres & valid)


def test_weighted_statistics_equal_exactextract(swath, collection, scene, shape):
    edges, ks = [300, 500, 800, 1500], [0, 10, 50, 90, 100]
    aggregation = {
        "timeRange": {"from": "2022-06-12", "to": "2022-06-12"},
        "aggregationInterval": {"of": "P1D"},
        "resx": 10,
        "evalscript": RED,
    }
    calculation = {"statistics": {"B0": {"percentiles": {"k": ks}}}, "histograms": {"B0": {"bins": edges}}}
    body = {
        "input": input_for(collection, scene, shape, "WEIGHTED"),
        "aggregation": aggregation,
        "calculations": {"red": calculation},
    }
    series = swath.admin.post(f"{swath.url}/api/v1/statistics", json=body).json()
    band = series["data"][0]["outputs"]["red"]["bands"]["B0"]
    stats = band["stats"]

    operations = ["mean", "stdev", "min", "max", "count", "values", "coverage"]
    [feature] = exact_extract(scene, gpd.GeoDataFrame(geometry=[united(shape)], crs=scene.crs), operations)
    exact = feature["properties"]
    ours = [
        stats["mean"],
        stats["stDev"],
        stats["min"],
        stats["max"],
        stats["sampleCount"] - stats["noDataCount"],
    ]
    assert ours == pytest.approx([exact[name] for name in operations[:5]], rel=1e-6)
    assert series["geometryPixelCount"] == pytest.approx(united(shape).area / 100, rel=1e-6)
    values, weights = exact["values"], exact["coverage"].astype("float64")
    percentiles = np.percentile(values, ks, weights=weights, method="inverted_cdf")
    assert list(stats["percentiles"].values()) == percentiles.tolist()
    counts = [one["count"] for one in band["histogram"]["bins"]]
    assert counts == pytest.approx(np.histogram(values, edges, weights=weights)[0], rel=1e-6)
