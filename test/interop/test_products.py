"""Providers' products as people download them, against answers.json."""

import json
import shutil
from datetime import datetime

import pystac
import pytest
import rasterio
from harness import DATA, Swath, unique
from pyproj import Transformer
from shapely.geometry import Point, shape
from test_ingest import process

PRODUCTS = DATA / "products"
ANSWERS = json.loads((PRODUCTS / "answers.json").read_text())
MISSIONS = ("s2-", "s1-rtc", "landsat", "hls-", "planetscope", "modis-m", "naip")
FOLDERS = [folder for folder in ANSWERS if folder.startswith(MISSIONS)]


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    with Swath(tmp_path_factory.mktemp("products"), *(PRODUCTS / folder for folder in FOLDERS)) as server:
        yield server


def items_of(swath, collection):
    search = {"collections": collection, "sortby": "datetime", "limit": 100}
    return swath.admin.get(f"{swath.url}/stac/search", params=search).json()["features"]


def value_at(swath, collection, probe, units, band=None):
    x, y, time = probe["lon"], probe["lat"], probe.get("time")
    bounds = (x - 1e-6, y - 1e-6, x + 1e-6, y + 1e-6)
    during = time and {"from": time, "to": time}
    values, valid = process(swath, collection, band or probe["band"], 4326, bounds, (1, 1), units, during)
    return values.item() if valid.item() else None


def assert_probes(swath, collection, answer):
    for probe in answer["probes"]:
        physical = probe["physical"]
        expected = physical and pytest.approx(physical, rel=2e-6, abs=1e-4 * answer.get("tolerance", 0))
        assert value_at(swath, collection, probe, "PHYSICAL") == expected, probe


@pytest.mark.parametrize("folder", FOLDERS)
def test_a_served_product_has_its_metadata_and_values(served, folder):
    answer, items = ANSWERS[folder], items_of(served, folder)
    times = [datetime.fromisoformat(item["properties"]["datetime"]) for item in items]
    expected = [datetime.fromisoformat(time) for time in answer.get("datetimes") or [answer["datetime"]]]
    assert len(items) == answer.get("scenes", len(expected))
    assert times[: len(expected)] == expected

    properties = items[0]["properties"]
    fields = {
        "cloud_cover": "eo:cloud_cover",
        "sun_azimuth": "view:sun_azimuth",
        "sun_elevation": "view:sun_elevation",
        "baseline": "s2:processing_baseline",
        "start": "start_datetime",
    }
    for field, name in fields.items():
        if isinstance(answer.get(field), str):
            assert properties[name].replace(".000000", "") == answer[field]
        elif field in answer:
            assert properties[name] == pytest.approx(answer[field], abs=1e-4)
    bands = [band for asset in items[0]["assets"].values() for band in asset.get("eo:bands", [])]
    names = {name for band in bands for name in [band["name"], *band.get("swath:aliases", [])]}
    assert names >= set(answer["bands"])
    assert pystac.Item.from_dict(items[0]).datetime == expected[0]
    for probe in answer["probes"]:
        assert any(shape(item["geometry"]).contains(Point(probe["lon"], probe["lat"])) for item in items)
    assert_probes(served, folder, answer)


@pytest.mark.parametrize("folder", [folder for folder in FOLDERS if "red" in ANSWERS[folder]])
def test_common_names_find_the_bands_of_the_mission(served, folder):
    answer = ANSWERS[folder]
    probe = next(probe for probe in answer["probes"] if probe["band"] == answer["red"])
    assert value_at(served, folder, probe, "REFLECTANCE", "red") == pytest.approx(probe["physical"], rel=2e-6)


def test_no_stac_file_adds_a_collection(served):
    collections = served.admin.get(f"{served.url}/stac/collections?limit=100").json()["collections"]
    assert sorted(collection["id"] for collection in collections) == sorted(FOLDERS)


@pytest.mark.parametrize("folder", [f for f in FOLDERS if not f.startswith(("s1", "modis-myd"))])
def test_the_usual_layers_appear(served, folder):
    capabilities = served.admin.get(f"{served.url}/ogc/wms/{folder}").text
    assert "<Name>TRUE_COLOR</Name>" in capabilities and "<Name>NDVI</Name>" in capabilities


def test_the_footprint_of_a_tile_at_the_swath_edge_is_its_data(served):
    [item] = items_of(served, "s2-l2a-safe-n0400")
    to_wgs84 = Transformer.from_crs(item["properties"]["proj:code"], 4326, always_xy=True)
    west, south, east, north = to_wgs84.transform_bounds(*item["properties"]["proj:bbox"])
    # The tile's metadata gives 97.09 % of no data.
    assert shape(item["geometry"]).area / ((east - west) * (north - south)) == pytest.approx(0.029, abs=0.005)


@pytest.mark.parametrize("folder", ["s2-l1c-zip", "landsat9-l1-tar", "landsat8-l2-usgs-stac"])
def test_swath_import(swath, folder):
    collection = unique(folder)
    swath.run("import", PRODUCTS / ANSWERS[folder]["path"], "--collection", collection)
    assert len(items_of(swath, collection)) == 1
    assert_probes(swath, collection, ANSWERS[folder])


@pytest.mark.parametrize("kind", ["txt", "xml", "json"])
def test_each_form_of_the_mtl_gives_the_same(swath, scratch, kind):
    answer, name = ANSWERS["landsat8-l1"], unique("mtl")
    others = [f"*MTL.{other}" for other in ("txt", "xml", "json") if other != kind]
    shutil.copytree(PRODUCTS / answer["path"], scratch / name, ignore=shutil.ignore_patterns(*others))
    swath.run("import", scratch / name)
    assert items_of(swath, name)[0]["properties"]["datetime"] == answer["datetime"]
    assert_probes(swath, name, answer)


def test_a_file_in_an_archive_can_be_opened_by_gdal_through_the_catalog(served):
    [item] = items_of(served, "s2-l1c-zip")
    original = next((PRODUCTS / "s2-l1c-safe").rglob("*_B04.jp2"))
    with rasterio.open(item["assets"]["B04"]["href"]) as ours, rasterio.open(original) as theirs:
        assert (ours.read() == theirs.read()).all()
