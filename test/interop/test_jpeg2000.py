"""Real JPEG 2000 files, and files that GDAL writes with many options, against GDAL and answers.json."""

import json
import random

import numpy as np
import pyproj
import pytest
import rasterio
import requests
from harness import DATA, Swath, unique, until
from scenes import BOLZANO
from test_ingest import create, ingest_tile, process, settled

PRODUCTS = DATA / "products"
ANSWERS = json.loads((PRODUCTS / "answers.json").read_text())
FOLDERS = ["jp2-esa-kakadu", "jp2-geojp2", "jp2-gmljp2-4326", "jp2-lossy-rgb"]
# The irreversible wavelet is computed in floats, which builds of OpenJPEG round differently.
LOSSY_TOLERANCE = 1
# A scan takes a band's name from a file name such as nir_20220612.jp2, and keeps band1 as an alias.
SCANNED_NAMES = {"band1": "nir"}


def tolerance_of(folder):
    return LOSSY_TOLERANCE if "tolerance" in ANSWERS[folder] else 0


def assert_equal_to_gdal(swath, collection, bands, path, tolerance):
    """At full resolution and in each overview that GDAL offers."""
    with rasterio.open(path) as file:
        overviews = [{"overview_level": level} for level in range(len(file.overviews(1)))]
    for level in [{}, *overviews]:
        with rasterio.open(path, **level) as file:
            for index, band in enumerate(bands, 1):
                values, _ = process(swath, collection, band, file.crs.to_epsg(), file.bounds, file.shape)
                assert np.abs(values - file.read(index)).max() <= tolerance


def probe_request(collection, answer, probe):
    """The input of a request for the pixel of a probe, without harmonization."""
    with rasterio.open(PRODUCTS / answer["path"]) as file:
        to_file = pyproj.Transformer.from_crs(4326, file.crs, always_xy=True)
        row, column = file.index(*to_file.transform(probe["lon"], probe["lat"]))
        bbox = file.window_bounds(((row, row + 1), (column, column + 1)))
    bounds = {"bbox": bbox, "properties": {"crs": answer["crs"]}}
    return {"bounds": bounds, "data": [{"type": collection, "processing": {"harmonizeValues": False}}]}


def assert_probes(swath, collection, answer):
    """Each probe through the Statistical API, as stored and as a physical value."""
    day = (answer["datetime"] or "2020-01-01")[:10]
    for probe in answer["probes"]:
        for units, expected in [("DN", probe["raw"]), ("PHYSICAL", probe["physical"])]:
            band = probe["band"]
            evalscript = f"""
              function setup() {{
                return {{ input: [{{ bands: ["{band}", "dataMask"], units: ["{units}", "DN"] }}],
                          output: [{{ id: "v", bands: 1 }}, {{ id: "dataMask", bands: 1 }}] }}
              }}
              function evaluatePixel(s) {{ return {{ v: [s.{band}], dataMask: [s.dataMask] }} }}"""
            aggregation = {
                "timeRange": {"from": f"{day}T00:00:00Z", "to": f"{day}T01:00:00Z"},
                "aggregationInterval": {"of": "P1D", "lastIntervalBehavior": "EXTEND"},
                "width": 1,
                "height": 1,
                "evalscript": evalscript,
            }
            body = {"input": probe_request(collection, answer, probe), "aggregation": aggregation}
            reply = swath.admin.post(f"{swath.url}/api/v1/statistics", json=body)
            assert reply.ok, reply.text
            mean = reply.json()["data"][0]["outputs"]["v"]["bands"]["B0"]["stats"]["mean"]
            assert mean == pytest.approx(expected, abs=answer.get("tolerance", 1e-6))


def assert_item(swath, collection, answer):
    [item] = swath.admin.get(f"{swath.url}/stac/collections/{collection}/items").json()["features"]
    properties = item["properties"]
    assert (None if properties.get("swath:undated") else properties["datetime"]) == answer["datetime"]
    assert properties["proj:code"] == answer["crs"]
    [asset] = [asset for asset in item["assets"].values() if asset["type"] == "image/jp2"]
    names = [band["name"] for band in asset["eo:bands"]]
    assert names == [SCANNED_NAMES.get(name, name) for name in answer["bands"]]
    return item


@pytest.mark.parametrize("folder", FOLDERS)
def test_swath_serve(folder, tmp_path):
    with Swath(tmp_path, PRODUCTS / folder) as server:
        assert_item(server, folder, ANSWERS[folder])
        assert_probes(server, folder, ANSWERS[folder])


@pytest.mark.parametrize("folder", FOLDERS)
def test_swath_import_and_an_order(swath, folder):
    answer, collection = ANSWERS[folder], unique(folder)
    swath.run("import", PRODUCTS / folder, "--collection", collection)
    item = assert_item(swath, collection, answer)
    assert_probes(swath, collection, answer)

    products = [{"item_ids": [item["id"]], "item_type": collection, "product_bundle": "all"}]
    placed = swath.admin.post(
        f"{swath.url}/compute/ops/orders/v2", json={"name": "jp2", "products": products}
    )
    link = placed.json()["_links"]["_self"]
    order = until(lambda: (o := swath.admin.get(link).json())["state"] not in ("queued", "running") and o)
    assert order["state"] == "success", order["error_hints"]
    [location] = [
        result["location"] for result in order["_links"]["results"] if result["name"].endswith(".tif")
    ]
    with (
        rasterio.MemoryFile(requests.get(location).content) as memory,
        memory.open() as ours,
        rasterio.open(PRODUCTS / answer["path"]) as source,
    ):
        assert (ours.driver, ours.crs, ours.dtypes) == ("GTiff", source.crs, source.dtypes)
        assert ours.transform.almost_equals(source.transform, 1e-9)
        assert np.abs(ours.read().astype(int) - source.read()).max() <= tolerance_of(folder)


@pytest.mark.parametrize("folder", FOLDERS)
def test_byoc_equals_gdal_at_every_level(swath, folder):
    path = PRODUCTS / ANSWERS[folder]["path"]
    collection, tile = ingest_tile(swath, str(path.relative_to(DATA)))
    assert tile["status"] == "INGESTED", tile
    bands = list(collection["additionalData"]["bands"])
    assert_equal_to_gdal(swath, f"byoc-{collection['id']}", bands, path, tolerance_of(folder))


@pytest.mark.parametrize("seed", range(12))
def test_files_with_random_options_equal_gdal(swath, scratch, seed):
    pick = random.Random(seed).choice
    count, dtype = pick([1, 2, 3, 4, 5]), pick(["uint8", "uint16", "int16"])
    lossy = seed % 4 == 3
    options = {
        "reversible": not lossy,
        "quality": pick(["40", "5,20,60"] if lossy else ["100", "5,20,100"]),
        "blockxsize": pick([128, 192, 1024]),
        "blockysize": pick([128, 256, 1024]),
        "progression": pick(["LRCP", "RLCP", "RPCL", "PCRL", "CPRL"]),
        "precincts": pick(["", "{64,64},{32,64},{32,32}"]),
        "tileparts": pick(["DISABLED", "RESOLUTIONS", "LAYERS", "COMPONENTS"]),
        "codeblock_width": pick([8, 64]),
        "codeblock_style": pick(["0", "bypass", "termall", "bypass,termall,segsym"]),
        "resolutions": 3,
        **{name: pick(["yes", "no"]) for name in ["plt", "tlm", "sop", "eph", "ycc", "geojp2"]},
    }
    names = ["B02", "B03", "B04", "B08", "B02"][:count]
    values = np.stack([rasterio.open(BOLZANO / f"{name}.tif").read(1)[:302, :406] for name in names])
    values = {"uint8": values >> 5, "uint16": values * 3, "int16": values.astype(int) - 2000}[dtype]
    path = scratch / f"{unique('random')}.jp2"
    layout = {"count": count, "height": 302, "width": 406, "dtype": dtype, "crs": "EPSG:3035"}
    transform = rasterio.Affine(10, 0, 4_400_000, 0, -10, 2_600_000)
    with rasterio.open(path, "w", "JP2OpenJPEG", transform=transform, **layout, **options) as file:
        file.write(values.astype(dtype))

    url = create(swath, "byoc/collections", name=path.name, s3Bucket="scratch")
    collection = url.split("/")[-1]
    tile = settled(swath, create(swath, f"byoc/collections/{collection}/tiles", path=path.name))
    assert tile["status"] == "INGESTED", tile
    bands = list(swath.admin.get(url).json()["data"]["additionalData"]["bands"])
    assert_equal_to_gdal(swath, f"byoc-{collection}", bands, path, LOSSY_TOLERANCE * lossy)
