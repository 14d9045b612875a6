"""Orders through Planet's SDK, on real scenes, against GDAL and numpy."""

import json
import zipfile

import numpy as np
import planet
import pytest
import rasterio
import requests
import shapely
from harness import DATA, unique, until
from rasterio.enums import Resampling
from rasterio.mask import mask
from rasterio.merge import merge
from rasterio.vrt import WarpedVRT
from rasterio.warp import calculate_default_transform, transform_geom
from rio_cogeo import cog_validate
from scenes import BOLZANO, LANDSAT, NORTH, SAHARA, SOUTH, href, item_in, new_collection

BANDS = ["B02", "B03", "B04", "B08"]
AOI = {
    "type": "Polygon",
    "coordinates": [
        [[11.31, 46.47], [11.39, 46.48], [11.38, 46.515], [11.33, 46.51], [11.31, 46.47]],
        [[11.34, 46.49], [11.35, 46.5], [11.36, 46.49], [11.34, 46.49]],
    ],
}
KERNELS = {"near": "nearest", "cubicspline": "cubic_spline"} | {
    name: name for name in "bilinear cubic lanczos average mode min max med q1 q3".split()
}


@pytest.fixture(scope="module")
def scenes(swath):
    return new_collection(swath, [item_in(folder) for folder in (BOLZANO, NORTH, SOUTH, SAHARA, LANDSAT)])


def request_for(item_type, ids, tools, **more):
    products = [{"item_ids": ids, "item_type": item_type, "product_bundle": "all"}]
    return {"name": "interop", "products": products, "tools": tools, **more}


@pytest.fixture
def fulfil(swath, tmp_path):
    """Places an order, and gives its files by name."""

    def run(request):
        placed = swath.admin.post(f"{swath.url}/compute/ops/orders/v2", json=request)
        assert placed.ok, placed.text
        link = placed.json()["_links"]["_self"]
        order = until(lambda: (o := swath.admin.get(link).json())["state"] not in ("queued", "running") and o)
        assert order["state"] == "success", order["error_hints"]
        files = {}
        for result in order["_links"]["results"]:
            path = files[result["name"].split("/")[-1]] = tmp_path / result["name"]
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(requests.get(result["location"]).content)
        return files

    return run


@pytest.fixture
def order(fulfil, scenes):
    return lambda folders, *tools: fulfil(request_for(scenes, [f.name for f in folders], list(tools)))


def read(folder, bands=BANDS):
    return np.stack([rasterio.open(folder / f"{band}.tif").read(1) for band in bands])


def warped(path, like, resampling="nearest"):
    """A file by GDAL, from full resolution and with an exact transform, on the grid of another."""
    grid = {"crs": like.crs, "transform": like.transform, "width": like.width, "height": like.height}
    with rasterio.open(path, overview_level="NONE") as source:
        with WarpedVRT(source, resampling=Resampling[resampling], tolerance=1e-9, **grid) as vrt:
            return vrt.read(1)


def assert_close(ours, theirs):
    # GDAL's averaging kernels also fill the rim of pixels whose centres are outside the source.
    assert np.mean((ours == 0) != (theirs == 0)) < 0.01
    both = (ours != 0) & (theirs != 0)
    assert np.abs(ours[both].astype(float) - theirs[both]).mean() < 0.005 * theirs[both].mean()


def item_of(id, path, **properties):
    properties = {"datetime": "2022-06-12T10:00:00Z", **properties}
    asset = {"href": path, "type": "image/tiff"}
    return {
        "type": "Feature",
        "id": id,
        "geometry": None,
        "properties": properties,
        "assets": {"image": asset},
    }


def test_planets_sdk_creates_waits_downloads_and_validates(swath, scenes, tmp_path):
    key = swath.admin.post(f"{swath.url}/api/v1/accounts/admin/credentials", json={"kind": "key"}).json()
    orders = planet.Planet(planet.Session(planet.Auth.from_key(key["apiKey"])), base_url=swath.url).orders
    delivery = planet.order_request.delivery(archive_type="zip", single_archive=True)
    name = unique("order")
    for more in ({}, {"delivery": delivery}):
        tools = [planet.order_request.clip_tool(AOI), planet.order_request.reproject_tool("EPSG:4326")]
        id = orders.create_order(request_for(scenes, [BOLZANO.name], tools, name=name, **more))["id"]
        assert orders.wait(id, delay=0.2) == "success"
        paths = orders.download_order(id, directory=tmp_path)
        for checksum in ("MD5", "SHA256"):
            orders.validate_checksum(tmp_path / id, checksum)
    assert f"{scenes}/{BOLZANO.name}_clip_reproject.tif" in zipfile.ZipFile(paths[0]).namelist()
    assert len(list(orders.list_orders(name=name, state="success", sort_by="name DESC"))) == 2
    assert orders.aggregated_order_stats()["user"] == {"queued_orders": 0, "running_orders": 0}
    assert orders.cancel_orders([id])["result"]["failed"]["count"] == 1
    with pytest.raises(planet.exceptions.Conflict):
        orders.cancel_order(id)


def test_clip_equals_gdals(order):
    files = order([BOLZANO], {"clip": {"aoi": AOI}})
    # Its edges are straight in longitude and latitude, so they curve in UTM.
    area = transform_geom("EPSG:4326", "EPSG:32632", shapely.segmentize(shapely.geometry.shape(AOI), 1e-4))
    with rasterio.open(files[f"{BOLZANO.name}_clip.tif"]) as ours:
        assert (ours.descriptions, ours.scales, ours.nodata) == (tuple(BANDS), (1e-4,) * 4, 0)
        for number, band in enumerate(BANDS, 1):
            expected, transform = mask(rasterio.open(BOLZANO / f"{band}.tif"), [area], crop=True)
            assert ours.transform == transform
            np.testing.assert_array_equal(ours.read(number), expected[0])


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize(
    "target", [{"projection": "EPSG:3857"}, {"projection": "EPSG:3035", "resolution": 25}]
)
def test_reproject_agrees_with_gdal(order, kernel, target):
    files = order([BOLZANO], {"reproject": {**target, "kernel": kernel}})
    with rasterio.open(files[f"{BOLZANO.name}_reproject.tif"]) as ours:
        assert_close(ours.read(4), warped(BOLZANO / "B08.tif", ours, KERNELS[kernel]))


@pytest.mark.parametrize("crs", ["EPSG:4326", "EPSG:3035", "+proj=laea +lat_0=25 +lon_0=-11 +datum=WGS84"])
def test_reproject_chooses_gdals_grid_for_mixed_resolutions(order, crs):
    files = order([SAHARA], {"reproject": {"projection": crs}})
    with (
        rasterio.open(SAHARA / "B02.tif") as source,
        rasterio.open(files[f"{SAHARA.name}_reproject.tif"]) as ours,
    ):
        transform, width, height = calculate_default_transform(source.crs, crs, *source.shape, *source.bounds)
        assert ours.transform.almost_equals(transform, transform.a / 20)
        assert (ours.width, ours.height) == (pytest.approx(width, abs=1), pytest.approx(height, abs=1))
        assert_close(ours.read(5), warped(SAHARA / "B11.tif", ours))


def test_tiles_side_by_side_are_the_scene(order):
    files = order([BOLZANO], {"tile": {"tile_size": 300}})
    tiles = {name: path for name, path in files.items() if name.endswith(".tif") and "SCL" not in name}
    for name, path in tiles.items():
        x, y = map(int, name.removesuffix(".tif").split("_"))
        assert rasterio.open(path).bounds == (3000 * x, 3000 * y, 3000 * (x + 1), 3000 * (y + 1))
    joined, _ = merge(list(tiles.values()), bounds=rasterio.open(BOLZANO / "B02.tif").bounds)
    np.testing.assert_array_equal(joined, read(BOLZANO))


def test_composite_equals_gdals(order):
    with rasterio.open(order([NORTH, SOUTH], {"composite": {}})["composite.tif"]) as ours:
        expected = np.stack([warped(folder / "B04.tif", ours) for folder in (NORTH, SOUTH)])
        assert (expected != 0).all(axis=0).sum() > 10_000
        assert (expected != 0).sum() == np.count_nonzero([read(NORTH, ["B04"]), read(SOUTH, ["B04"])])
        np.testing.assert_array_equal(ours.read(3), np.where(expected[1] != 0, expected[1], expected[0]))


def test_a_merged_basemap_agrees_with_gdal(swath, fulfil):
    name = new_collection(swath, [item_in(folder) for folder in (NORTH, SOUTH)])
    grid = {"basemap": {"level": 10, "quad_size": 512}}
    swath.admin.put(f"{swath.url}/compute/ops/item-types/{name}", json=grid).raise_for_status()
    both = shapely.union_all(
        [shapely.geometry.shape(item_in(folder)["geometry"]) for folder in (NORTH, SOUTH)]
    )
    request = {
        "name": "map",
        "products": [{"mosaic_name": name, "geometry": both.envelope.__geo_interface__}],
    }
    quads = [path for file, path in fulfil(request).items() if file.endswith("_quad.tif")]
    top, below = sorted((NORTH, SOUTH), key=lambda f: item_in(f)["properties"]["datetime"], reverse=True)
    with rasterio.open(fulfil({**request, "tools": [{"merge": {}}]})[f"{name}_merge.tif"]) as ours:
        upper, lower = (warped(folder / "B04.tif", ours) for folder in (top, below))
        assert_close(ours.read(3), np.where(upper != 0, upper, lower))
        assert len(quads) > 1
        np.testing.assert_array_equal(merge(quads, bounds=ours.bounds)[0], ours.read())


FORMULAS = [
    "(b4 - b3) / (b4 + b3)",
    "where(logical_and(b1 > 300, logical_not(b2 >= 900)), sqrt(b4), -b3 % 7)",
    "maximum(b1, b2) - minimum(b3, b4) ** 0.5 + abs(subtract(b1, b4))",
    "sin(b1) + cos(b2) * tan(b3 / 20000) + arctan(b4)",
    "arcsin(b1 / 1000) + arccos(divide(b2, 1000))",
    "sinh(b1 / 5000) + cosh(b2 / 5000) - tanh(multiply(b3, 0.001))",
    "exp(-b1 / 1000) + log(b2) + log10(add(b3, 1))",
    "nan_to_num(sqrt(b1 - 500))",
    "where(logical_xor(greater_equal(b1, 400), less_equal(b2, 500)), equal(b1, b3), not_equal(b1, b2))",
    "logical_or(b1 < 200, b4 > 4000)",
]
BITWISE = [
    "bitwise_xor(bitwise_and(b1, 255), bitwise_or(b2, 3))",
    "invert(b1)",
    "right_shift(b4, 3) | left_shift(b1 & 7, 2)",
]


def test_bandmath_equals_numpy(order):
    tool = {f"b{i}": formula for i, formula in enumerate(FORMULAS + BITWISE, 1)} | {"pixel_type": "32R"}
    with rasterio.open(order([BOLZANO], {"bandmath": tool})[f"{BOLZANO.name}_bandmath.tif"]) as ours:
        for formula, values in zip(FORMULAS + BITWISE, ours.read(), strict=True):
            bands = read(BOLZANO).astype("uint16" if formula in BITWISE else "float64")
            with np.errstate(all="ignore"):
                expected = eval(formula, vars(np) | {f"b{i}": band for i, band in enumerate(bands, 1)})
            empty = np.any([band == 0 for i, band in enumerate(bands, 1) if f"b{i}" in formula], axis=0)
            expected = np.where(empty, np.nan, expected)
            np.testing.assert_allclose(values, expected, rtol=1e-6, atol=1e-6, err_msg=formula)


def test_toar_equals_numpy(swath, fulfil):
    item, irradiances = item_in(BOLZANO), [1959.66, 1823.24, 1512.06, 1041.63]
    item["properties"]["view:sun_elevation"] = 63.5
    for band, irradiance in zip(BANDS, irradiances, strict=True):
        item["assets"][band]["eo:bands"][0]["solar_illumination"] = irradiance
        item["assets"][band]["raster:bands"][0]["scale"] = 0.01
    files = fulfil(request_for(new_collection(swath, [item]), [item["id"]], [{"toar": {}}]))
    # On 12 June the sun is 1.0154 AU away.
    factors = np.pi * 1.0154**2 / (np.array(irradiances) * np.sin(np.radians(63.5)))
    expected = read(BOLZANO) * 0.01 * factors[:, None, None] * 10_000
    np.testing.assert_allclose(
        rasterio.open(files[f"{item['id']}_toar.tif"]).read(), expected, rtol=3e-4, atol=1
    )


@pytest.mark.parametrize("shift", [(2.3, -1.6), (-0.7, 0.85), (-11.5, 20.25)])
def test_coregister_recovers_a_known_shift(swath, scratch, fulfil, shift):
    with rasterio.open(BOLZANO / "B08.tif") as source:
        pixels, profile = source.read(1), source.profile
    down, right = np.meshgrid(*(np.fft.fftfreq(n) for n in pixels.shape), indexing="ij")
    moved = np.fft.ifft2(
        np.fft.fft2(pixels) * np.exp(-2j * np.pi * (down * shift[0] + right * shift[1]))
    ).real
    noisy = 0.8 * moved + 300 + np.random.default_rng(1).normal(0, 60, moved.shape)
    name = f"{unique('moved')}.tif"
    with rasterio.open(scratch / name, "w", **profile) as file:
        file.write(noisy.clip(1).astype("uint16"), 1)

    items = [item_of("anchor", href(BOLZANO / "B08.tif")), item_of("moved", f"s3://scratch/{name}")]
    tools = [{"coregister": {"anchor_item": "anchor"}}]
    files = fulfil(request_for(new_collection(swath, items), ["anchor", "moved"], tools))
    quality = json.loads(files["moved_coreg_quality.json"].read_text())
    assert quality["pixel_shift"] == pytest.approx([-shift[0], -shift[1]], abs=0.1)
    (result,) = (path for file, path in files.items() if file.endswith("_coreg.tif"))
    aligned = warped(result, rasterio.open(BOLZANO / "B08.tif"))
    assert np.corrcoef(aligned[30:-30, 30:-30].ravel(), pixels[30:-30, 30:-30].ravel())[0, 1] > 0.99


def test_a_cog_is_valid_and_holds_the_same_pixels(order):
    path = order([BOLZANO], {"file_format": {"format": "COG"}})[f"{BOLZANO.name}_file_format.tif"]
    assert cog_validate(path, strict=True) == (True, [], [])
    with rasterio.open(path) as ours:
        assert (ours.compression.value, ours.overviews(1)) == ("LZW", [2])
        np.testing.assert_array_equal(ours.read(), read(BOLZANO))


@pytest.mark.parametrize(
    "tools",
    [
        [],
        [{"reproject": {"projection": "WGS84"}}, {"bandmath": {"b1": "b1 / 3", "pixel_type": "32R"}}],
        [{"bandmath": {f"b{i}": f"b1 - {100 * i}" for i in range(1, 12)} | {"pixel_type": "16S"}}],
        [{"reproject": {"projection": "EPSG:32633"}}, {"bandmath": {"b1": "b1 / 20", "pixel_type": "8U"}}],
    ],
)
def test_gdal_reads_the_nitf_with_the_same_pixels_and_place(order, tools):
    (tiff,) = (
        path for name, path in order([BOLZANO], *tools).items() if name.endswith(".tif") and "SCL" not in name
    )
    files = order([BOLZANO], *tools, {"file_format": {"format": "PL_NITF"}})
    with rasterio.open(tiff) as expected, rasterio.open(files[f"{tiff.stem}_file_format.ntf"]) as nitf:
        assert (nitf.driver, nitf.crs.to_epsg(), nitf.dtypes) == (
            "NITF",
            expected.crs.to_epsg(),
            expected.dtypes,
        )
        np.testing.assert_array_equal(nitf.read(), expected.read())
        assert tuple(nitf.bounds) == pytest.approx(tuple(expected.bounds), abs=expected.res[0] / 10)


def test_a_crs_with_no_epsg_code_survives(swath, fulfil):
    source = DATA / "tiffs" / "albers_user_crs.tif"
    name = new_collection(swath, [item_of("albers", href(source))])
    files = fulfil(request_for(name, ["albers"], [{"bandmath": {"b1": "b1"}}]))
    with rasterio.open(source) as theirs, rasterio.open(files["albers_user_crs_bandmath.tif"]) as ours:
        corner = {"type": "Point", "coordinates": theirs.bounds[:2]}
        assert ours.transform == theirs.transform
        assert transform_geom(ours.crs, theirs.crs, corner)["coordinates"] == pytest.approx(
            theirs.bounds[:2], abs=0.01
        )
