"""Real GeoTIFFs and Zarr stores through ingestion and Process, against rasterio and xarray."""

import datetime as dt
from pathlib import Path

import numpy as np
import odc.stac
import pyproj
import pystac_client
import pytest
import rasterio
import xarray as xr
from harness import DATA, unique, until
from rasterio.transform import array_bounds
from rasterio.warp import calculate_default_transform
from rasterio.windows import Window
from sentinelhub import (
    CRS,
    BBox,
    ByocCollection,
    ByocCollectionAdditionalData,
    ByocCollectionBand,
    ByocTile,
    Geometry,
    SentinelHubBYOC,
)

UNPLACED = {"rotated_packbits_no_crs.tif": "no CRS"}
OFF_GRID = [*UNPLACED, "gcps_only.tif"]
TIFFS = sorted(path.name for path in (DATA / "tiffs").glob("*.tif") if path.name not in OFF_GRID)
# Mean error, of 255: libjpeg and libjpeg-turbo upsample colour differently. Everything else must be exact.
JPEG_TOLERANCE = 1.5
BOLZANO = "scenes/sentinel-2-l2a/S2_bolzano_20220612_L2A"


def settled(swath, url):
    def probe():
        found = swath.admin.get(url).json()["data"]
        return found["status"] in ("INGESTED", "FAILED") and found

    return until(probe)


def create(swath, route, **body):
    reply = swath.admin.post(f"{swath.url}/api/v1/{route}", json=body)
    assert reply.status_code == 201, reply.text
    return f"{reply.url}/{reply.json()['data']['id']}"


def ingest_tile(swath, path):
    url = create(swath, "byoc/collections", name=path, s3Bucket="data")
    tile = settled(swath, create(swath, f"byoc/collections/{url.split('/')[-1]}/tiles", path=path))
    return swath.admin.get(url).json()["data"], tile


def ingest_store(swath, path, bucket="data", **more):
    return settled(swath, create(swath, "zarr/collections", name=path, s3Bucket=bucket, path=path, **more))


def process(swath, collection, band, epsg, bounds, shape, units="DN", time=None):
    """The values of a band, and its dataMask."""
    evalscript = f"""
      function setup() {{
        return {{ input: [{{ bands: ["{band}", "dataMask"], units: ["{units}", "DN"] }}],
                  output: {{ bands: 2, sampleType: "FLOAT32" }} }}
      }}
      function evaluatePixel(s) {{ return [s.{band}, s.dataMask] }}"""
    data = {"type": collection, "dataFilter": {"timeRange": time} if time else {}}
    values, valid = run_script(swath, evalscript, [data], epsg, bounds, shape)
    return values, valid == 1


def run_script(swath, evalscript, data, epsg, bounds, shape):
    request = {
        "input": {"bounds": {"bbox": list(bounds), "properties": {"crs": f"EPSG:{epsg}"}}, "data": data},
        "output": {
            "width": shape[1],
            "height": shape[0],
            "responses": [{"identifier": "default", "format": {"type": "image/tiff"}}],
        },
        "evalscript": evalscript,
    }
    reply = swath.admin.post(f"{swath.url}/api/v1/process", json=request)
    assert reply.status_code == 200, reply.text
    with rasterio.MemoryFile(reply.content) as memory, memory.open() as image:
        return image.read()


def busiest_window(file, side=1024):
    """All of a small file, and the part of a large one around a pixel that has data."""
    rows, columns = np.nonzero(file.read_masks(1)) if max(file.shape) < 10_000 else ([], [])
    row, column = (rows[len(rows) // 2], columns[len(rows) // 2]) if len(rows) else (0, 0)
    width, height = min(file.width, side), min(file.height, side)
    left, top = (
        np.clip(column - side // 2, 0, file.width - width),
        np.clip(row - side // 2, 0, file.height - height),
    )
    return Window(int(left), int(top), width, height)


def expected_by_gdal(file, index):
    """A grid, and a band on it: the file's own where Process can be asked for that, else an exact warp."""
    a, b, _, d, e, _ = file.transform[:6]
    epsg = file.crs.to_epsg(confidence_threshold=90)
    if epsg and b == d == 0:
        window = busiest_window(file)
        west, south, east, north = file.window_bounds(window)
        values = file.read(index, window=window, masked=True)
        return epsg, (west, min(south, north), east, max(south, north)), values[::-1] if e > 0 else values, 0

    if "geos" in file.crs.to_proj4():
        epsg, (transform, width, height) = 4326, (rasterio.Affine(0.15, 0, -160, 0, -0.15, 85), 1100, 1100)
    else:
        epsg = epsg or (3031 if "stere" in file.crs.to_proj4() else 4326)
        transform, width, height = calculate_default_transform(
            file.crs, epsg, *file.shape[::-1], *file.bounds
        )
        # Finer than the file, so that no overview is used.
        transform, width, height = transform * transform.scale(1 / 3), 3 * width, 3 * height
    centres = transform * tuple(np.meshgrid(np.arange(width) + 0.5, np.arange(height) + 0.5))
    placed = pyproj.Transformer.from_crs(epsg, file.crs.to_wkt(), always_xy=True).transform(*centres)
    columns, rows = np.floor(~file.transform * tuple(np.nan_to_num(placed, posinf=1e12))).astype(int)
    outside = (columns < 0) | (columns >= file.width) | (rows < 0) | (rows >= file.height)
    values = file.read(index, masked=True)[np.where(outside, 0, rows), np.where(outside, 0, columns)]
    # A pixel's centre may fall next to an edge.
    return epsg, array_bounds(height, width, transform), np.ma.masked_where(outside, values), 0.005


@pytest.mark.parametrize("name", TIFFS)
def test_geotiff_gives_what_rasterio_gives(swath, name):
    collection, tile = ingest_tile(swath, f"tiffs/{name}")
    assert tile["status"] == "INGESTED", tile
    bands = list(collection["additionalData"]["bands"])
    with rasterio.open(DATA / "tiffs" / name) as file:
        assert len(bands) == file.count
        for index in {1, min(2, file.count), file.count}:
            epsg, bounds, expected, allowed = expected_by_gdal(file, index)
            expected = np.ma.masked_invalid(expected.astype("float64"))
            values, mask = process(
                swath, f"byoc-{collection['id']}", bands[index - 1], epsg, bounds, expected.shape
            )
            errors = np.abs(values - expected.filled(0).astype("float32"))
            assert np.mean(mask == np.ma.getmaskarray(expected)) <= allowed
            assert errors.mean() <= JPEG_TOLERANCE if "jpeg" in name else np.mean(errors != 0) <= allowed


def test_sparse_file_shows_its_overviews(swath):
    collection, _ = ingest_tile(swath, "tiffs/bigtiff_sparse_webp.tif")
    band = next(iter(collection["additionalData"]["bands"]))
    with rasterio.open(DATA / "tiffs/bigtiff_sparse_webp.tif", overview_level=4) as file:
        values, mask = process(swath, f"byoc-{collection['id']}", band, 2193, file.bounds, file.shape)
        expected = file.read(1, masked=True)
    np.testing.assert_array_equal(mask, ~np.ma.getmaskarray(expected))
    np.testing.assert_array_equal(values, expected.filled(0))


@pytest.mark.parametrize("name", UNPLACED)
def test_geotiff_without_georeferencing_fails_saying_so(swath, name):
    _, tile = ingest_tile(swath, f"tiffs/{name}")
    cause = tile["additionalData"]["failedIngestionCause"]
    assert tile["status"] == "FAILED" and name in cause and UNPLACED[name] in cause


def assert_like_xarray(swath, collection, dataset, epsg=4326):
    assert collection["status"] == "INGESTED", collection["ingestionErrors"]
    assert set(collection["additionalData"]["bands"]) == set(dataset.data_vars)
    dataset = dataset.rename({old: new for old, new in [("lon", "x"), ("lat", "y")] if old in dataset.dims})
    dataset = dataset.sortby("y", ascending=False)
    x, y = dataset.x.values.astype("float64"), dataset.y.values.astype("float64")
    half_x, half_y = (x[-1] - x[0]) / (len(x) - 1) / 2, (y[0] - y[-1]) / (len(y) - 1) / 2
    bounds = (x[0] - half_x, y[-1] - half_y, x[-1] + half_x, y[0] + half_y)
    steps = dataset.sizes.get("time", 1)
    for step in {0, steps // 2, steps - 1}:
        frame, time = dataset, None
        if "time" in dataset.dims:
            frame = dataset.isel(time=step)
            start, end = (frame.time.values + np.timedelta64(ms, "ms") for ms in (-1, 1))
            time = {"from": f"{start.astype('M8[ms]')}Z", "to": f"{end.astype('M8[ms]')}Z"}
        for band, array in frame.data_vars.items():
            expected = array.squeeze().transpose("y", "x").values.astype("float64")
            type_ = f"zarr-{collection['id']}"
            values, mask = process(swath, type_, band, epsg, bounds, expected.shape, "PHYSICAL", time)
            np.testing.assert_array_equal(mask, ~np.isnan(expected))
            np.testing.assert_allclose(values, np.nan_to_num(expected), rtol=2e-7)


@pytest.mark.parametrize(
    "path",
    [
        "mur_sst_v2.zarr",
        "xcube_water_v2.zarr",
        "five_dims_v3.zarr",
        *(f"pyramid_v2.zarr/{n}" for n in range(3)),
    ],
)
def test_zarr_gives_what_xarray_gives(swath, path):
    crs = (
        {}
        if "lat" in (dataset := xr.open_zarr(DATA / "zarr" / path, consolidated=False)).dims
        else {"crs": "EPSG:4326"}
    )
    assert_like_xarray(
        swath, ingest_store(swath, f"zarr/{path}/", **crs), dataset.drop_vars("spatial_ref", errors="ignore")
    )


@pytest.mark.parametrize(
    ("path", "reason"),
    [
        ("grid_v3.zarr", "no units"),
        ("sharded_v3.zarr", "no georeferencing"),
        ("pyramid_v2.zarr", "groups 0/, 1/, 2/"),
    ],
)
def test_zarr_that_cannot_be_used_fails_saying_why(swath, path, reason):
    collection = ingest_store(swath, f"zarr/{path}/", crs="EPSG:4326")
    assert collection["status"] == "FAILED" and reason in collection["ingestionErrors"]


def test_sharded_store_and_what_is_appended_to_it(swath, scratch):
    import rioxarray  # noqa: F401

    values = np.random.default_rng(1).normal(size=(3, 150, 200)).astype("float32")
    values[:, :64, :64] = np.nan
    days = np.datetime64("2024-02-28", "ns") + np.arange(3) * np.timedelta64(1, "D")
    coords = {"time": days, "y": 5_000_000 - 30.0 * np.arange(150), "x": 400_000 + 30.0 * np.arange(200)}
    dataset = xr.Dataset({"v": (("time", "y", "x"), values)}, coords)
    path = f"{unique('sharded')}.zarr"
    encoding = {"v": {"chunks": (1, 32, 32), "shards": (4, 128, 128)}}
    first = dataset.isel(time=[0, 1]).rio.write_crs(32632)
    first.to_zarr(scratch / path, zarr_format=3, consolidated=False, encoding=encoding)
    collection = ingest_store(swath, path, "scratch")
    assert_like_xarray(swath, collection, dataset.isel(time=[0, 1]), 32632)

    dataset.isel(time=[2]).to_zarr(scratch / path, append_dim="time", consolidated=False)
    url = f"{swath.url}/api/v1/zarr/collections/{collection['id']}"
    swath.admin.put(f"{url}/reingest").raise_for_status()
    assert_like_xarray(swath, settled(swath, url), dataset, 32632)


def test_every_method_of_the_byoc_client(swath):
    byoc = SentinelHubBYOC(swath.config())
    name = unique("bolzano")
    bands = {"Red": ByocCollectionBand(source="B04", bit_depth=16), "SCL": ByocCollectionBand(bit_depth=16)}
    with rasterio.open(DATA / BOLZANO / "SCL.tif") as file:
        bounds = file.bounds
        bands["SCL"].bit_depth = 8 * np.dtype(file.dtypes[0]).itemsize
    wanted = ByocCollection(name, "data", additional_data=ByocCollectionAdditionalData(bands=bands))
    collection = ByocCollection.from_dict(byoc.create_collection(wanted))

    def finished(tile):
        return until(
            lambda: (found := byoc.get_tile(collection, tile))["status"] in ("INGESTED", "FAILED") and found
        )

    time = dt.datetime(2022, 6, 12, 10, tzinfo=dt.UTC)
    tile = ByocTile.from_dict(
        finished(byoc.create_tile(collection, ByocTile(f"{BOLZANO}/(BAND).tif", sensing_time=time)))
    )
    assert (tile.status, tile.sensing_time) == ("INGESTED", time)
    assert tile.cover_geometry.bbox == BBox(tuple(bounds), CRS(32632))
    failed = finished(byoc.create_tile(collection, ByocTile("nowhere/(BAND).tif")))
    assert [found["id"] for found in byoc.iter_tiles(collection, sort="path:asc", count=1)] == [
        failed["id"],
        tile.tile_id,
    ]
    assert [found["id"] for found in byoc.iter_tiles(collection, path=tile.path)] == [tile.tile_id]

    corner = BBox((bounds.left, bounds.bottom, bounds.left + 500, bounds.bottom + 500), CRS(32632))
    tile.cover_geometry = Geometry(corner.geometry, corner.crs).transform(CRS.WGS84)
    byoc.update_tile(collection, tile)
    byoc.reingest_tile(collection, tile)
    assert tuple(ByocTile.from_dict(finished(tile)).cover_geometry.bbox) == pytest.approx(
        tuple(corner), abs=0.01
    )

    collection = ByocCollection.from_dict(byoc.get_collection(collection))
    collection.name += " renamed"
    collection.additional_data.bands["red"] = collection.additional_data.bands.pop("Red")
    byoc.update_collection(collection)
    [found] = byoc.iter_collections(search=name)
    assert (found["name"], list(found["additionalData"]["bands"])) == (collection.name, ["SCL", "red"])

    copy = byoc.create_collection(ByocCollection(f"{name} copy", "data"))
    byoc.copy_tiles(collection, copy)
    byoc.delete_tile(collection, tile)
    assert [found["id"] for found in byoc.iter_tiles(collection)] == [failed["id"]]
    byoc.delete_collection(collection)
    assert [found["id"] for found in byoc.iter_collections(search=name)] == [copy["id"]]
    assert [found["path"] for found in byoc.iter_tiles(copy)] == [tile.path]


def load_with_odc(swath, collection, bands):
    swath.admin.patch(
        f"{swath.url}/stac/collections/{collection}/settings", json={"public": True}
    ).raise_for_status()
    items = pystac_client.Client.open(f"{swath.url}/stac").search(collections=[collection]).item_collection()
    return odc.stac.load(items, bands=bands).isel(time=0)


@pytest.mark.parametrize(
    "path", [f"{BOLZANO}/(BAND).tif", "tiffs/predictor2.tif", "tiffs/albers_user_crs.tif"]
)
def test_odc_stac_loads_a_tile_on_its_own_grid(swath, path):
    collection, _ = ingest_tile(swath, path)
    band = list(collection["additionalData"]["bands"].values())[-1]
    if band["bandIndex"] > 1:
        # Its first bands are then in the file and not in the collection.
        url = f"{swath.url}/api/v1/byoc/collections/{collection['id']}"
        collection["additionalData"]["bands"] = {"last": band}
        swath.admin.put(url, json=collection).raise_for_status()
    name = list(collection["additionalData"]["bands"])[-1]
    loaded = load_with_odc(swath, f"byoc-{collection['id']}", [name])[name]
    with rasterio.open(DATA / path.replace("(BAND)", band["source"])) as file:
        assert loaded.dtype == file.dtypes[0]
        if "albers" in path:
            assert loaded.odc.geobox.transform.almost_equals(file.transform, precision=file.res[0])
        np.testing.assert_array_equal(loaded.values, file.read(band["bandIndex"]))


def test_import_groups_real_scenes_without_their_metadata(swath, scratch):
    folder = scratch / unique("plain")
    for path in (DATA / "scenes").glob("*/*/*.[tT][iI][fF]"):
        (folder / path.parent.name).mkdir(parents=True, exist_ok=True)
        (folder / path.parent.name / path.name).write_bytes(path.read_bytes())
    swath.run("import", str(folder))
    names = [folder.name, f"{folder.name}-LC08", f"{folder.name}-DEM"]
    items = swath.admin.get(f"{swath.url}/stac/search?limit=100&collections={','.join(names)}").json()[
        "features"
    ]
    found = {item["id"].removeprefix(f"{folder.name}_"): item for item in items}
    assert len(found) == len(list(folder.iterdir()))
    for scene in [Path(BOLZANO).name, "S2A_29RKH_20200219_0_L2A", "LC08_L2SP_008059_20191201_20200825_02_T1"]:
        files = {path.stem for path in (folder / scene).iterdir()}
        assert set(found[scene]["assets"]) == files | {"thumbnail"}
        assert found[scene]["properties"]["datetime"][:10].replace("-", "") in scene
