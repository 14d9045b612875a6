"""Images with only control points, against GDAL's thin plate spline and against exact geometry."""

import io
import subprocess

import numpy as np
import pytest
import rasterio
from harness import DATA, unique
from PIL import Image
from pyproj import Transformer
from rasterio.control import GroundControlPoint
from rasterio.transform import from_bounds
from shapely.geometry import Point, shape
from test_ingest import ingest_tile, process, run_script
from test_orders import fulfil, request_for  # noqa: F401
from test_products import ANSWERS, PRODUCTS, items_of, value_at

GRD = ANSWERS["s1-grd-gcps"]
VV = PRODUCTS / GRD["path"] / "measurement" / "iw-vv.tiff"
WIDTH, HEIGHT = 1000, 800
POSITIONS = """
  function setup() {
    return { input: ["band1", "band2", "dataMask"], output: { bands: 3, sampleType: "FLOAT32" } }
  }
  function evaluatePixel(s) { return [s.band1, s.band2, s.dataMask] }"""


@pytest.fixture(scope="module")
def grd(swath):
    collection = unique("grd")
    swath.run("import", PRODUCTS / GRD["path"], "--collection", collection)
    return collection


def gdalwarp(source, folder, epsg, bounds, size, *more):
    target = folder / f"{unique('warped')}.tif"
    grid = ["-t_srs", f"EPSG:{epsg}", "-te", *bounds, "-ts", size[1], size[0]]
    command = ["gdalwarp", "-q", "-tps", "-et", 0, *grid, *more, source, target]
    subprocess.run(map(str, command), check=True)
    with rasterio.open(target) as warped:
        return warped.read(1)


def import_positions(swath, scratch, points, **tags):
    """An image whose two bands hold the column and the row of each pixel's centre."""
    name = unique("gcps")
    (scratch / name).mkdir()
    layout = {"width": WIDTH, "height": HEIGHT, "count": 2, "dtype": "float32", "crs": "EPSG:4326"}
    with rasterio.open(scratch / name / "scene.tif", "w", gcps=points, **layout) as target:
        target.update_tags(**tags)
        target.write(np.stack(np.meshgrid(np.arange(WIDTH), np.arange(HEIGHT))) + 0.5)
    swath.run("import", scratch / name)
    return name


def assert_positions(swath, collection, epsg, bounds, expected_at, tolerance):
    """Bilinear resampling of such an image gives the position that each pixel was read from."""
    data = [{"type": collection, "processing": {"upsampling": "BILINEAR", "downsampling": "NEAREST"}}]
    side = 1400
    columns, rows, valid = run_script(swath, POSITIONS, data, epsg, bounds, (side, side))[:, ::7, ::7]
    centres = np.meshgrid(*[np.arange(0, side, 7) + 0.5] * 2)
    x, y = expected_at(*(from_bounds(*bounds, side, side) * centres))
    inset = np.minimum(np.minimum(x, WIDTH - x), np.minimum(y, HEIGHT - y))
    assert (inset > 2).mean() > 0.2
    assert valid[inset > 1].all() and not valid[inset < -1].any()
    error = np.hypot(columns - x, rows - y)[inset > 2].max()
    assert error < tolerance
    print("largest error", error)


@pytest.mark.parametrize("kind", ["Area", "Point"])
def test_pixels_lie_where_gdals_spline_puts_them(swath, scratch, kind):
    # Hills move the points of a radar image along its rows.
    shifts = np.random.default_rng(1).normal(0, 2, 210)
    with rasterio.open(VV) as source:
        points = [
            GroundControlPoint(
                p.row * HEIGHT / source.height, p.col * WIDTH / source.width, p.x + shift / 400, p.y
            )
            for p, shift in zip(source.gcps[0], shifts, strict=True)
        ]
    collection = import_positions(swath, scratch, points, AREA_OR_POINT=kind)

    def transform(positions, *flags):
        command = ["gdaltransform", "-tps", "-output_xy", *flags, scratch / collection / "scene.tif"]
        lines = "".join(f"{x} {y}\n" for x, y in positions)
        return np.loadtxt(io.StringIO(subprocess.check_output(command, input=lines, text=True)))

    def by_gdal(lon, lat):
        # Older versions of GDAL fit a second spline for the way back, which is not quite the inverse.
        guess = transform(zip(lon.ravel(), lat.ravel(), strict=True), "-i")
        pixels = 2 * guess - transform(transform(guess), "-i")
        return pixels.T.reshape(2, *lon.shape)

    assert_positions(swath, collection, 4326, (75.5, 9, 78.3, 11.3), by_gdal, 0.2)


@pytest.mark.parametrize(
    ("lon", "lat", "epsg"),
    [
        (179.9, -17, 32760),
        (-179.5, 60, 32601),
        (-179.5, 71, 3995),
        (30, 86, 3995),
        (0, 89.7, 3995),
        (180, -78, 3031),
    ],
)
def test_a_scene_at_the_antimeridian_or_a_pole(swath, scratch, lon, lat, epsg):
    plane = f"+proj=aeqd +lon_0={lon} +lat_0={lat} +datum=WGS84"
    to_plane = rasterio.Affine.rotation(13) * rasterio.Affine(250, 0, -125_000, 0, 250, -100_000)
    to_degrees = Transformer.from_crs(plane, 4326, always_xy=True).transform
    points = [
        GroundControlPoint(row, column, *to_degrees(*(to_plane * (column, row))))
        for row in np.linspace(0, HEIGHT - 1, 10)
        for column in np.linspace(0, WIDTH - 1, 21)
    ]
    collection = import_positions(swath, scratch, points)
    x, y = Transformer.from_crs(4326, epsg, always_xy=True).transform(lon, lat)
    bounds = (x - 160_000, y - 160_000, x + 160_000, y + 160_000)
    from_target = Transformer.from_crs(epsg, plane, always_xy=True).transform
    assert_positions(swath, collection, epsg, bounds, lambda *at: ~to_plane * from_target(*at), 0.2)

    footprint = shape(items_of(swath, collection)[0]["geometry"])
    assert footprint.is_valid
    for column, row, inside in [(5, 5, True), (995, 795, True), (480, 410, True), (-5, 400, False)]:
        probe = dict(zip(("lon", "lat"), to_degrees(*(to_plane * (column + 0.5, row + 0.5))), strict=True))
        assert footprint.contains(Point(probe["lon"], probe["lat"])) == inside
        assert value_at(swath, collection, probe, "DN", "band1") == (column + 0.5 if inside else None)


def test_a_grd_product_has_its_metadata_and_amplitudes(swath, grd):
    [item] = items_of(swath, grd)
    assert item["properties"]["datetime"] == GRD["datetime"]
    assert item["properties"]["sar:polarizations"] == ["VV", "VH"]
    info = swath.admin.get(item["assets"]["product-info"]["href"]).json()
    ours, theirs = shape(item["geometry"]), shape(info["footprint"])
    assert ours.symmetric_difference(theirs).area < 0.02 * theirs.area
    for probe in GRD["probes"]:
        low, high = probe["raw_range"]
        assert low <= value_at(swath, grd, probe, "DN") <= high
        with pytest.raises(AssertionError, match="calibration file"):
            value_at(swath, grd, probe, "PHYSICAL")


@pytest.mark.parametrize(("side", "overview"), [(900, "NONE"), (200, "1")])
def test_grd_pixels_are_those_of_gdalwarp(swath, grd, tmp_path, side, overview):
    bounds = (8_450_000, 1_050_000, 8_630_000, 1_230_000)
    values, valid = process(swath, grd, "VV", 3857, bounds, (side, side))
    expected = gdalwarp(VV, tmp_path, 3857, bounds, (side, side), "-ovr", overview)
    assert (valid == (expected > 0)).mean() > 0.999
    assert (values == expected)[valid].mean() > 0.97


def test_statistics_of_a_grd(swath, grd, tmp_path):
    bounds = (76.5, 10, 77, 10.5)
    evalscript = """
      function setup() {
        const output = [{ id: "vv", bands: 1, sampleType: "FLOAT32" }, { id: "dataMask", bands: 1 }]
        return { input: [{ bands: ["VV", "dataMask"], units: "DN" }], output }
      }
      function evaluatePixel(s) { return { vv: [s.VV], dataMask: [s.dataMask] } }"""
    aggregation = {
        "timeRange": {"from": "2018-07-16T00:00:00Z", "to": "2018-07-17T00:00:00Z"},
        "aggregationInterval": {"of": "P1D"},
        **{"width": 300, "height": 300, "evalscript": evalscript},
    }
    request = {"input": {"bounds": {"bbox": bounds}, "data": [{"type": grd}]}, "aggregation": aggregation}
    [day] = swath.admin.post(f"{swath.url}/api/v1/statistics", json=request).json()["data"]
    expected = gdalwarp(VV, tmp_path, 4326, bounds, (300, 300)).mean()
    assert day["outputs"]["vv"]["bands"]["B0"]["stats"]["mean"] == pytest.approx(expected, rel=1e-3)


def test_a_byoc_tile_may_have_only_control_points(swath, tmp_path):
    collection, tile = ingest_tile(swath, "tiffs/gcps_only.tif")
    assert tile["status"] == "INGESTED"
    [band], bounds = collection["additionalData"]["bands"], (76, 9.5, 77, 10.5)
    values, _ = process(swath, f"byoc-{collection['id']}", band, 4326, bounds, (600, 600))
    expected = gdalwarp(DATA / "tiffs" / "gcps_only.tif", tmp_path, 4326, bounds, (600, 600))
    assert (values == expected).mean() > 0.97


def test_the_default_layer_shows_an_uncalibrated_grd(swath, grd):
    query = {
        "service": "WMS",
        "request": "GetMap",
        "version": "1.1.1",
        "layers": "BAND_VV",
        "format": "image/png",
    }
    area = {"srs": "EPSG:4326", "bbox": "76.5,10,77,10.5", "width": 64, "height": 64}
    reply = swath.admin.get(f"{swath.url}/ogc/wms/{grd}", params=query | area)
    assert reply.ok, reply.text
    assert len(Image.open(io.BytesIO(reply.content)).getcolors(4096)) > 50


def test_an_order_copies_a_grd_or_puts_it_on_a_grid(swath, grd, fulfil, tmp_path):  # noqa: F811
    def ordered(*tools):
        files = fulfil(request_for(grd, [items_of(swath, grd)[0]["id"]], list(tools)))
        return next(path for name, path in files.items() if ".tif" in name)

    assert ordered().read_bytes() == VV.read_bytes()
    clip = {"clip": {"aoi": Point(77, 10.2).buffer(0.2).envelope.__geo_interface__}}
    for tool in (clip, {"reproject": {"projection": "EPSG:32643", "kernel": "near"}}):
        with rasterio.open(ordered(tool)) as ours:
            expected = gdalwarp(VV, tmp_path, ours.crs.to_epsg(), ours.bounds, ours.shape, "-ovr", "NONE")
            assert (ours.read(1) == expected)[1:-1, 1:-1].mean() > 0.97
