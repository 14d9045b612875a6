"""GRIB, HDF4 and JPEG 2000, converted by the system's GDAL, against answers.json and known arrays."""

import json
import os
import shutil
import tarfile
import time
import zipfile
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime, timedelta

import numpy as np
import pystac
import pytest
import rasterio
from conversion_files import SPHERE, TILE_METRES, grib1, grib2, write_modis, write_plain_hdf4
from harness import Swath, unique, until
from pyproj import Transformer
from rio_cogeo.cogeo import cog_validate
from shapely.geometry import Point, shape
from test_ingest import process, run_script
from test_products import ANSWERS, PRODUCTS, items_of

SAMPLES = ["grib2-global", "grib2-nam-lambert", "modis-hdf4"]
START = datetime(2024, 1, 31)
RAMP = np.arange(24.0).reshape(4, 6)
#: Of RAMP, as `grib1` places it by default.
BOUNDS = (9.5, 46.5, 15.5, 50.5)
Z, T, U, SST, T2M, TP = 129, 130, 131, 34, 167, 228


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    with Swath(tmp_path_factory.mktemp("converted"), *(PRODUCTS / folder for folder in SAMPLES)) as server:
        yield server


@pytest.fixture
def folder(scratch):
    path = scratch / unique("convert")
    path.mkdir()
    return path


def physical(swath, collection, band, bounds=BOUNDS, size=RAMP.shape, at=None):
    """NaN where there is no data. The band's name need not be an identifier."""
    evalscript = f"""
      function setup() {{
        return {{ input: [{{ bands: ["{band}", "dataMask"], units: ["PHYSICAL", "DN"] }}],
                  output: {{ bands: 1, sampleType: "FLOAT32" }} }}
      }}
      function evaluatePixel(s) {{ return [s.dataMask ? s["{band}"] : NaN] }}"""
    during = {"timeRange": {"from": f"{at.isoformat()}Z", "to": f"{at.isoformat()}Z"}} if at else {}
    return run_script(swath, evalscript, [{"type": collection, "dataFilter": during}], 4326, bounds, size)[0]


def value_at(swath, collection, band, lon, lat):
    return physical(swath, collection, band, (lon - 1e-6, lat - 1e-6, lon + 1e-6, lat + 1e-6), (1, 1)).item()


def bands_of(item):
    return [band["name"] for asset in item["assets"].values() for band in asset.get("eo:bands", [])]


def copies_in(data):
    return sorted((data / "storage" / "converted").rglob("*.tif"))


@pytest.mark.parametrize("sample", SAMPLES)
def test_a_served_sample_has_its_metadata_and_values(served, sample):
    answer, [item] = ANSWERS[sample], items_of(served, sample)
    properties = item["properties"]
    assert properties["datetime"] == answer["datetime"]
    assert properties.get("forecast:reference_datetime") == answer.get("reference_time")
    assert properties.get("end_datetime") == answer.get("end")
    assert properties.get("platform") == ("terra" if sample == "modis-hdf4" else None)
    assert len(set(bands_of(item))) == answer.get("messages", 2)
    assert pystac.Item.from_dict(item).assets["source"].roles == ["source"]
    for probe in answer["probes"]:
        assert shape(item["geometry"]).contains(Point(probe["lon"], probe["lat"]))
        value = value_at(served, sample, probe["band"], probe["lon"], probe["lat"])
        assert value == pytest.approx(probe["physical"], rel=2e-6)


@pytest.mark.parametrize("sample", SAMPLES)
def test_the_copies_are_cogs(served, sample, tmp_path):
    [item] = items_of(served, sample)
    for key, asset in item["assets"].items():
        (tmp_path / key).write_bytes(served.admin.get(asset["href"]).content)
        if key == "source":
            assert (tmp_path / key).read_bytes() == (PRODUCTS / ANSWERS[sample]["path"]).read_bytes()
        elif key != "thumbnail":
            assert cog_validate(tmp_path / key, quiet=True)[:2] == (True, [])


def test_every_message_of_a_forecast_is_the_band_that_names_it(served):
    [item] = items_of(served, "grib2-nam-lambert")
    asset = item["assets"]["data"]
    path = PRODUCTS / ANSWERS["grib2-nam-lambert"]["path"]
    with rasterio.Env(GRIB_NORMALIZE_UNITS="NO"), rasterio.open(path) as theirs:
        with rasterio.open(asset["href"]) as ours:
            np.testing.assert_array_equal(ours.read(), theirs.read().astype("float32"))
        for index, band in enumerate(asset["eo:bands"], 1):
            assert "{GRIB_ELEMENT} {GRIB_SHORT_NAME}".format(**theirs.tags(index)) in band["swath:aliases"]
    assert {"TMP_850", "TMP_2m", "UGRD_10m", "PRMSL", "HGT", "TMP_TRO"} <= set(bands_of(item))


def test_a_reanalysis_is_an_item_for_each_hour_in_one_collection(swath, folder):
    sea = np.where(RAMP % 5 == 0, np.nan, RAMP)

    def hour(n):
        at = START + timedelta(hours=n)
        levels = [grib1(RAMP + n + level, at, U, level) for level in (500, 850)]
        # Accumulations come from a forecast, and waves are on a coarser grid.
        rain = grib1(RAMP[:2, :3] + n, at - timedelta(hours=6), TP, step=6, corner=(49.5, 10.5), degrees=2)
        return b"".join([*levels, grib1(RAMP + n, at, T2M), grib1(sea + n, at, SST), rain]) + bytes(7)

    (folder / "9f3a.grib").write_bytes(b"".join(map(hour, range(40))))
    (folder / "c01d.grib").write_bytes(b"".join(map(hour, range(40, 48))))
    swath.run("import", folder)

    items = items_of(swath, folder.name)
    hours = [START + timedelta(hours=n) for n in range(48)]
    assert [item["properties"]["datetime"] for item in items] == [f"{at.isoformat()}Z" for at in hours]
    assert bands_of(items[7]) == ["u_500", "u_850", "t2m", "sst", "tp"]
    # Small steps are decoded together for speed, which shows in the layout.
    with rasterio.MemoryFile(swath.admin.get(items[7]["assets"]["data"]["href"]).content) as copy:
        assert copy.open().profile["interleave"] == "pixel"
    for n in (0, 1, 39, 47):
        expected = {"u_850": RAMP + 850, "t2m": RAMP, "2t": RAMP, "sst": sea}
        expected["tp"] = np.kron(RAMP[:2, :3], np.ones((2, 2)))
        for band, values in expected.items():
            np.testing.assert_array_equal(physical(swath, folder.name, band, at=hours[n]), values + n)


def test_members_are_bands_and_runs_are_items(swath, folder):
    messages = [
        grib1(RAMP + 100 * member + step, START - timedelta(hours=step), T, 850, step=step, member=member)
        for step in (12, 24)
        for member in (0, 7)
    ]
    (folder / "ensemble.grb").write_bytes(b"".join(messages))
    swath.run("import", folder)
    items = items_of(swath, folder.name)
    assert sorted(item["properties"]["forecast:horizon"] for item in items) == ["PT12H", "PT24H"]
    for item in items:
        assert bands_of(item) == ["t_850_m0", "t_850_m7"]
        with rasterio.MemoryFile(swath.admin.get(item["assets"]["data"]["href"]).content) as copy:
            step = int(item["properties"]["forecast:horizon"][2:4])
            np.testing.assert_array_equal(copy.open().read(2), RAMP + 700 + step)


def test_the_steps_and_runs_of_gfs_are_one_collection(swath, folder):
    world = np.arange(19.0 * 36).reshape(19, 36)
    for run, step in [(0, 0), (0, 3), (6, 0), (6, 120)]:
        at, path = START + timedelta(hours=run), folder / f"gfs.20240131/{run:02}/atmos"
        path.mkdir(parents=True, exist_ok=True)
        fields = [((0, 0), (103, 2)), ((2, 2), (100, 85000))] + [((1, 7), (1, 0))] * (step > 0)
        name = f"gfs.t{run:02}z.pgrb2.0p25.f{step:03}"
        (path / name).write_bytes(b"".join(grib2(world + run + step, at, step, *field) for field in fields))
        (path / f"{name}.idx").write_text("1:0:d=2024013100:TMP:2 m above ground:anl:")
    assert ".idx" not in swath.run("import", folder).stderr

    items = items_of(swath, folder.name)
    assert [item["properties"]["forecast:horizon"] for item in items] == ["PT0H", "PT3H", "PT0H", "PT120H"]
    assert bands_of(items[1]) == ["TMP_2m", "UGRD_850", "PRATE"]
    values = physical(
        swath, folder.name, "TMP_2m", (-175, -85, 175, 85), (17, 35), START + timedelta(hours=3)
    )
    np.testing.assert_array_equal(values, np.roll(world, 17, axis=1)[1:-1, :35] + 3)


def test_rows_that_run_westwards(swath, folder):
    (folder / "a.grib").write_bytes(grib1(RAMP, START, Z, corner=(50, 15), westwards=True))
    swath.run("import", folder)
    np.testing.assert_array_equal(physical(swath, folder.name, "z"), RAMP[:, ::-1])


@pytest.mark.parametrize("west", [0, 2, 5])
def test_a_global_grid_whose_cells_are_not_centred_on_the_antimeridian(swath, folder, west):
    world = np.tile(np.arange(36.0), (19, 1))
    (folder / "a.grib2").write_bytes(grib2(world, START, 0, (0, 0), (103, 2), west))
    swath.run("import", folder)
    for column in (1, 16, 19, 34):
        for off_centre in (-4.5, 4.5):
            longitude = (west + 10 * column + off_centre + 180) % 360 - 180
            assert value_at(swath, folder.name, "TMP_2m", longitude, 40) == column


def test_a_large_grid_has_overviews(swath, folder):
    wide = np.arange(10.0 * 3000).reshape(10, 3000)
    (folder / "a.grib2").write_bytes(b"".join(grib2(wide, START, 0, (0, 0), (103, z)) for z in (2, 80)))
    swath.run("import", folder)
    [item] = items_of(swath, folder.name)
    (folder / "copy").write_bytes(swath.admin.get(item["assets"]["data"]["href"]).content)
    assert cog_validate(folder / "copy", strict=True, quiet=True)[0]
    assert value_at(swath, folder.name, "TMP_80m", 12, 70) == wide[1, 100]


def centre_of(h, v, row, column, side):
    x, y = (h - 18 + (column + 0.5) / side) * TILE_METRES, (9 - v - (row + 0.5) / side) * TILE_METRES
    return Transformer.from_crs(f"+proj=sinu +R={SPHERE}", f"+proj=longlat +R={SPHERE}").transform(x, y)


#: Product, field, type, attributes, a name for the band, a stored number, and what it means.
MODIS_FIELDS = [
    ("MOD13Q1", "250m 16 days NDVI", "int16", {"scale_factor": 10000.0}, "NDVI", 5000, 0.5),
    ("MOD13Q1", "250m 16 days red reflectance", "int16", {"scale_factor": 10000.0}, "red", 900, 0.09),
    ("MOD13Q1", "250m 16 days EVI", "int16", {"_FillValue": -3000}, "250m 16 days EVI", -3000, np.nan),
    (
        "MOD13Q1",
        "250m 16 days pixel reliability",
        "int8",
        {"_FillValue": -1},
        "pixel_reliability",
        -1,
        np.nan,
    ),
    ("MYD09GA", "sur_refl_b02_1", "int16", {"scale_factor": 10000.0}, "nir08", 3000, 0.3),
    ("MYD09GA", "Range_1", "uint16", {"scale_factor": 25.0}, "Range_1", 30000, 750000),
    ("MOD09A1", "sur_refl_b01", "int16", {"scale_factor": 0.0001}, "B01", 1200, 0.12),
    ("MOD16A2", "LE_500m", "int16", {"scale_factor": 10000.0}, "LE_500m", 500, 5e6),
    ("MOD11A1", "Emis_31", "uint8", {"scale_factor": 0.002, "add_offset": 0.49}, "Emis_31", 245, 0.98),
    (
        "MOD08_D3",
        "Temperature",
        "int16",
        {"scale_factor": 0.01, "add_offset": -15000.0},
        "Temperature",
        9000,
        240,
    ),
    *[
        (
            "MCD15A3H",
            name,
            "uint8",
            {"scale_factor": 0.1, "valid_range": [0, 100], "_FillValue": 255},
            name,
            *pair,
        )
        for name, pair in {"Lai_500m": (37, 3.7), "Water": (254, np.nan)}.items()
    ],
]


def test_the_scale_conventions_of_modis(swath, folder):
    for product in {row[0] for row in MODIS_FIELDS}:
        grids = {}
        for i, (_, field, kind, attributes, _, stored, _) in enumerate(
            r for r in MODIS_FIELDS if r[0] == product
        ):
            # Each field has a grid of another resolution, with the value in its second row and column.
            values = np.ones((4 * (i + 1),) * 2, kind)
            values[i + 1 : 2 * i + 2, i + 1 : 2 * i + 2] = stored
            grids[f"Grid_{i}"] = {field: (values, attributes)}
        grids["Grid_0"]["QC"] = (np.zeros((4, 4), "uint32"), {})
        write_modis(folder / f"{product}.A2024033.h18v04.061.2024050000000.hdf", grids)
    swath.run("import", folder)

    found = swath.admin.get(f"{swath.url}/stac/search?datetime=2024-02-02T00:00:00Z&limit=100").json()[
        "features"
    ]
    items = {item["properties"]["swath:family"]: item for item in found if folder.name in item["id"]}
    assert len({item["collection"] for item in items.values()}) == 7
    assert items["myd09ga"]["properties"]["platform"] == "aqua"
    for product, *_, band, _, expected in MODIS_FIELDS:
        value = value_at(swath, items[product.lower()]["collection"], band, *centre_of(18, 4, 1, 1, 4))
        assert value == pytest.approx(expected, nan_ok=True), (product, band)


def test_tiles_and_days_of_a_product_share_a_collection_also_at_the_edge_of_the_map(swath, folder):
    tiles = {(18, 4): (3, 3), (35, 10): (0, 0), (0, 8): (7, 7), (17, 0): (7, 7)}
    for day, (h, v) in enumerate(tiles, 1):
        fields = {name: (np.full((8, 8), day, "uint8"), {}) for name in ("a", "b")}
        write_modis(folder / f"MOD10A1.A202400{day}.h{h:02}v{v:02}.061.2024050000000.hdf", {"Grid": fields})
    swath.run("import", folder)
    assert len(items_of(swath, folder.name)) == len(tiles)
    for day, (tile, pixel) in enumerate(tiles.items(), 1):
        assert value_at(swath, folder.name, "a", *centre_of(*tile, *pixel, 8)) == day


@pytest.mark.parametrize("kind", ["zip", "tar"])
def test_a_member_of_an_archive(swath, folder, tmp_path, kind):
    (tmp_path / "a").write_bytes(grib1(RAMP, START, T2M))
    if kind == "zip":
        with zipfile.ZipFile(folder / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
            archive.write(tmp_path / "a", "-of é/100% #1.grib")
    else:
        with tarfile.open(folder / "a.tar", "w") as archive:
            archive.add(tmp_path / "a", "data.grib")
    swath.run("import", f"s3://scratch/{folder.name}/")
    np.testing.assert_array_equal(physical(swath, folder.name, "t2m"), RAMP)


def test_what_cannot_be_used_is_reported(swath, folder):
    message = grib1(RAMP, START, T2M)
    # The grid's type, 50, is spherical harmonics.
    spectral = message[:65] + bytes([50]) + message[66:]
    (folder / "partly.grib").write_bytes(spectral + message + message[:-9])
    (folder / "cut.hdf").write_bytes((PRODUCTS / ANSWERS["modis-hdf4"]["path"]).read_bytes()[:5000])
    write_plain_hdf4(folder / "plain.hdf")
    write_plain_hdf4(folder / "external.hdf", external=folder / "elsewhere")
    vrt = f"""<VRTDataset rasterXSize="6" rasterYSize="4"><VRTRasterBand band="1"><SimpleSource>
      <SourceFilename>{folder / "partly.grib"}</SourceFilename></SimpleSource></VRTRasterBand></VRTDataset>"""
    (folder / "vrt.grib").write_text(vrt)
    (folder / "both.grib").write_bytes(vrt.encode() + b"GRIB\0\0\0\1")

    report = swath.run("import", folder).stderr
    assert [item["id"].split("_")[1] for item in items_of(swath, folder.name)] == ["partly.grib"]
    assert "Parts of GRIB and HDF4 files that cannot be used: 2" in report
    reasons = {
        "cut.hdf": "It is damaged or incomplete",
        "plain.hdf": 'It has no grid that can be used. The field "radiance" was left out',
        "external.hdf": "It keeps data in other files",
        "vrt.grib": "It is neither a GRIB nor an HDF4 file",
        "both.grib": "It has no grid that can be used",
    }
    for name, reason in reasons.items():
        assert any(group.startswith(reason) and f"/{name}\n" in group for group in report.split("Skipped: "))


def test_only_accounts_that_may_read_the_source_read_the_copy(swath, folder):
    def account(bucket):
        body = {"name": unique("account"), "buckets": [{"bucket": bucket, "write": False}]}
        made = swath.admin.post(f"{swath.url}/api/v1/accounts", json=body).json()
        return swath.log_in(made["clientId"], made["clientSecret"])

    (folder / "a.grib").write_bytes(grib1(RAMP, START, T2M))
    reader, other = account("scratch"), account("data")
    url = f"{swath.url}/api/v1/conversions/scratch/{folder.name}/a.grib"
    assert other.post(url).status_code == 403
    conversion = reader.post(url).json()
    key = (
        conversion["folder"].removeprefix("s3://swath-storage/")
        + conversion["scenes"][0]["images"][0]["file"]
    )
    copy = f"{swath.url}/api/v1/buckets/swath-storage/files/{key}"
    assert [session.get(copy).status_code for session in (reader, other)] == [200, 403]


def test_a_copy_is_made_once_and_removed_after_its_source(tmp_path):
    data, source = tmp_path / "data", tmp_path / "weather"
    source.mkdir()
    for name in ("kept", "replaced", "deleted"):
        (source / f"{name}.grib").write_bytes(grib1(RAMP, START, T2M))
    (source / "bad.grib").write_bytes(grib1(RAMP, START, T2M)[:-1])

    def written():
        return {path: path.stat().st_mtime_ns for path in (data / "storage").rglob("*.*")}

    with Swath(data, source) as server:
        first = written()
        assert (len(copies_in(data)), len(first)) == (3, 7)
        (source / "replaced.grib").write_bytes(grib1(RAMP + 1, START, T2M))
        (source / "deleted.grib").unlink()
        url = f"{server.url}/api/v1/conversions/weather/replaced.grib"
        with ThreadPoolExecutor(4) as pool:
            assert len(set(pool.map(lambda _: server.admin.post(url).text, range(4)))) == 1
        assert len(copies_in(data)) == 4

    # The copies of replaced and missing files stay for a while, since items may still name them.
    with Swath(data, source):
        [marker] = until(lambda: list((data / "storage").rglob("missing")))
    assert len(copies_in(data)) == 4

    for path in [marker, *written()]:
        os.utime(path, ns=(path.stat().st_mtime_ns - 25 * 3600 * 10**9,) * 2)
    before = written()
    with Swath(data, source):
        until(lambda: len(written()) == 5)
    assert written().items() <= before.items()
    sources = [json.loads(path.read_text())["source"] for path in written() if path.suffix == ".json"]
    assert sorted(sources) == [f"s3://weather/{name}.grib" for name in ("bad", "kept", "replaced")]
    assert sorted(rasterio.open(path).read(1)[0, 0] for path in copies_in(data)) == [0, 1]


def test_jpeg_2000_gives_the_same_values_from_its_copy(swath, tmp_path):
    names = ["jp2-esa-kakadu", "jp2-gmljp2-4326", "jp2-lossy-rgb"]
    paths = {name: tmp_path / ANSWERS[name]["path"] for name in names}
    for name in names:
        shutil.copytree(PRODUCTS / name, tmp_path / name, copy_function=shutil.copyfile)
    plain = {name: unique(name) for name in names}
    for name in names:
        swath.run("import", PRODUCTS / name, "--collection", plain[name])

    def levels(server, name, collection):
        [item] = items_of(server, collection)
        with rasterio.open(PRODUCTS / ANSWERS[name]["path"]) as file:
            sizes = [(-(-file.height // factor), -(-file.width // factor)) for factor in (1, 2, 8, 64)]
            band, epsg = bands_of(item)[-1], file.crs.to_epsg()
            return [process(server, collection, band, epsg, file.bounds, size)[0] for size in sizes]

    data = tmp_path / "data"
    with Swath(data, *(tmp_path / name for name in names), "--convert-jpeg2000") as server:
        items = [items_of(server, name) for name in names]
        until(lambda: len(copies_in(data)) == len(names))
        assert all(cog_validate(path, quiet=True)[:2] == (True, []) for path in copies_in(data))
        for name in names:
            for ours, theirs in zip(
                levels(server, name, name), levels(swath, name, plain[name]), strict=True
            ):
                np.testing.assert_array_equal(ours, theirs)
        assert [items_of(server, name) for name in names] == items

        # Other pixels in the copy show which file is read.
        name, path = names[1], paths[names[1]]
        [copy] = (data / "storage" / "converted" / name).rglob("*.tif")
        with rasterio.open(copy, "r+", IGNORE_COG_LAYOUT_BREAK="YES") as file:
            file.write(np.full(file.shape, 7, "uint16"), 1)
    with Swath(data, *(tmp_path / name for name in names), "--convert-jpeg2000") as server:
        assert (levels(server, name, name)[0] == 7).all()
        os.utime(path, (time.time() + 5,) * 2)
        until(lambda: (levels(server, name, name)[0] == levels(swath, name, plain[name])[0]).all())
