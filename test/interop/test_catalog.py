"""Real catalogs through `swath import` and `swath serve FOLDER`, read by outside clients."""

import json
import subprocess
from datetime import datetime

import numpy as np
import odc.stac
import pyarrow.parquet
import pytest
import rasterio
import requests
from harness import DATA, Swath, unique
from pystac_client import Client
from sentinelhub import CRS, BBox, SentinelHubCatalog
from stac_geoparquet.arrow import parse_stac_ndjson_to_arrow, stac_table_to_items, to_parquet

BOLZANO = "S2_bolzano_20220612_L2A"
BOLZANO_RED = DATA / "scenes" / "sentinel-2-l2a" / BOLZANO / "B04.tif"


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    with Swath(tmp_path_factory.mktemp("served"), DATA / "scenes") as server:
        yield server


@pytest.fixture(scope="module")
def imported(swath):
    return json.loads(swath.run("import", DATA / "stac", "--json").stdout)


def client_of(server):
    return Client.open(f"{server.url}/stac", headers=dict(server.admin.headers))


def stored(server, **search):
    return {item["id"]: item for item in client_of(server).search(limit=500, **search).items_as_dicts()}


def lines_of(path):
    return [json.loads(line) for line in path.read_text().splitlines()]


def comparable(value, key=None):
    """Parquet keeps neither nulls nor the spelling of times."""
    if isinstance(value, list):
        return [comparable(element) for element in value]
    if isinstance(value, dict):
        return {
            k: comparable(v, k)
            for k, v in value.items()
            if v is not None and k not in {"links", "collection"}
        }
    return datetime.fromisoformat(value) if key and key.endswith("datetime") else value


def test_all_the_sample_catalogs_import(imported):
    assert imported == {"items": 1409, "collections": 17, "faults": 0}


@pytest.mark.usefixtures("imported")
@pytest.mark.parametrize("name", ["naip", "landsat-c2-l2", "3dep-lidar-copc", "noaa-emergency-response"])
def test_items_come_back_as_they_were_sent(swath, name):
    found = stored(swath, collections=[name])
    for item in lines_of(DATA / "stac" / name / "items.ndjson"):
        assert {**found[item["id"]], "links": None} == {**item, "links": None}


def test_geoparquet_reads_as_stac_geoparquet_reads_it(swath, tmp_path):
    written = tmp_path / "ranges.parquet"
    ranges = parse_stac_ndjson_to_arrow(DATA / "stac" / "3dep-lidar-copc" / "items.ndjson", chunk_size=3)
    to_parquet(ranges, written, compression="zstd")
    sample = DATA / "stac" / "sentinel-2-l2a" / "items.parquet"
    paths = [sample, written]
    # Row groups longer than what is decoded at once, in many small pages of either version.
    table = pyarrow.concat_tables([pyarrow.parquet.read_table(sample)] * 3)
    table = table.set_column(table.schema.get_field_index("id"), "id", [[str(n) for n in range(300)]])
    for version in ["1.0", "2.0"]:
        paths.append(tmp_path / f"pages-{version}.parquet")
        small = {"data_page_size": 64, "write_batch_size": 7, "dictionary_pagesize_limit": 2000}
        pyarrow.parquet.write_table(table, paths[-1], row_group_size=230, data_page_version=version, **small)
    for path in paths:
        collection = unique("parquet")
        swath.run("import", path, "--collection", collection)
        items = json.loads(json.dumps(list(stac_table_to_items(pyarrow.parquet.read_table(path)))))
        expected = {item["id"]: comparable({"type": "Feature", **item}) for item in items}
        assert {
            id: comparable(item) for id, item in stored(swath, collections=[collection]).items()
        } == expected


@pytest.mark.usefixtures("imported")
@pytest.mark.parametrize("method", ["GET", "POST"])
def test_pystac_client_searches_sorts_and_pages(swath, method):
    items = lines_of(DATA / "stac" / "naip" / "items.ndjson")
    expected = [
        i["id"] for i in items if i["properties"]["gsd"] < 1 and i["properties"]["datetime"] >= "2020"
    ]
    search = client_of(swath).search(
        method=method,
        collections="naip",
        datetime="2020/..",
        filter="gsd < 1",
        filter_lang="cql2-text",
        sortby="-id",
        limit=70,
    )
    assert search.matched() == len(expected) > 70
    assert [item.id for item in search.items()] == sorted(expected, reverse=True)


def test_pystac_client_searches_collections(served):
    catalog = Client.open(f"{served.url}/stac")
    found = catalog.collection_search(bbox=[6, 0, 7, 1], q="copernicus").collections()
    assert [collection.id for collection in found] == ["dem"]
    assert "eo:cloud_cover" in catalog.get_collection("sentinel-2-l2a").get_queryables()["properties"]


def test_a_search_of_another_server_imports(swath, served):
    collection = unique("copy")
    search = f"{served.url}/stac/search?collections=sentinel-2-l2a&datetime=2023-01-01T00:00:00Z/..&limit=2"
    swath.run("import", search, "--collection", collection)
    expected = {path.name for path in (DATA / "scenes" / "sentinel-2-l2a").glob("*_2023*")}
    assert set(stored(swath, collections=[collection])) == expected


def test_imported_scenes_can_be_downloaded(swath):
    collection = unique("scenes")
    result = swath.run("import", DATA / "scenes", "--collection", collection, "--public", "--json")
    assert json.loads(result.stdout)["items"] == 10
    href = stored(swath, collections=[collection])[BOLZANO]["assets"]["B04"]["href"]
    assert requests.get(href).content == BOLZANO_RED.read_bytes()


def test_sentinelhub_catalog_client(served):
    catalog = SentinelHubCatalog(config=served.config())
    assert catalog.get_info()["conformsTo"] == catalog.get_conformance()["conformsTo"]
    assert [one["id"] for one in catalog.get_collections()] == ["dem", "landsat-c2-l2", "sentinel-2-l2a"]
    assert catalog.get_feature("sentinel-2-l2a", BOLZANO)["id"] == BOLZANO

    august = {"bbox": BBox((15, 46, 16.5, 47), CRS.WGS84), "time": ("2023-08-01", "2023-08-31"), "limit": 2}
    days = ["2023-08-10", "2023-08-13", "2023-08-15", "2023-08-18", "2023-08-20"]
    assert list(catalog.search("sentinel-2-l2a", distinct="date", **august)) == days
    items = [json.loads(path.read_text()) for path in (DATA / "scenes").glob("*/*_2023*/item.json")]
    clear = catalog.search(
        "sentinel-2-l2a",
        filter="eo:cloud_cover < 30",
        fields={"include": ["properties.eo:cloud_cover"]},
        **august,
    )
    assert set(clear.get_ids()) == {item["id"] for item in items if item["properties"]["eo:cloud_cover"] < 30}


def test_gdal_stacit_reads_the_pixels(served, tmp_path):
    source = f'STACIT:"{served.url}/stac/search?ids={BOLZANO}":asset=B04'
    subprocess.run(["gdal_translate", "-q", source, tmp_path / "red.tif"], check=True)
    with rasterio.open(tmp_path / "red.tif") as read, rasterio.open(BOLZANO_RED) as original:
        assert read.transform == original.transform
        np.testing.assert_array_equal(read.read(), original.read())


def test_odc_stac_reads_the_pixels(served):
    items = Client.open(f"{served.url}/stac").search(ids=[BOLZANO]).item_collection()
    with rasterio.open(BOLZANO_RED) as original:
        np.testing.assert_array_equal(odc.stac.load(items, bands=["B04"])["B04"], original.read())


def test_the_api_page_renders_with_nothing_from_outside(served, tmp_path):
    offline = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
    flags = [
        "--headless",
        "--no-sandbox",
        offline,
        f"--user-data-dir={tmp_path}",
        "--virtual-time-budget=20000",
    ]
    page = subprocess.run(
        ["chromium", *flags, "--dump-dom", f"{served.url}/docs"], capture_output=True, text=True
    )
    # With so many routes, only those in view are drawn.
    assert "Exchange client credentials" in page.stdout
