"""Sidecars, PNG, JPEG and VRT: the samples against answers.json, and what GDAL writes against GDAL."""

import subprocess
import warnings
from datetime import datetime

import numpy as np
import pytest
import rasterio
from affine import Affine
from harness import Swath, unique, until
from test_ingest import process
from test_products import ANSWERS, PRODUCTS, items_of, value_at

SAMPLES = "tiff-msk tiff-aux-xml tiff-ovr tiff-tfw-prj png-world jpeg-world vrt-mosaic vrt-stack".split()
WIDTH, HEIGHT = 60, 44
PLACE = Affine(10, 0, 500_000, 0, -10, 5_000_000)
HIDDEN = np.add.outer(np.arange(HEIGHT), np.arange(WIDTH)) % 17 < 5


def write(path, count=1, dtype="uint8", at=(0, 0), pixel=1, mask=False, colours=None, **options):
    """Noise, `at` pixels from the usual corner."""
    random = np.random.default_rng([count, *(int(10 * abs(offset)) for offset in at)])
    top = 2 ** options.get("nbits", 8 if dtype == "uint8" else 14)
    place = {"crs": "EPSG:32633", "transform": PLACE * Affine.translation(*at) * Affine.scale(pixel)}
    profile = {"width": WIDTH, "height": HEIGHT, "count": count, "dtype": dtype, **place, **options}
    values = random.integers(0, top, (count, HEIGHT, WIDTH)).astype(dtype)
    if "nodata" in options:
        values[:, HIDDEN] = options["nodata"]
    with (
        rasterio.Env(GDAL_TIFF_INTERNAL_MASK=mask == "internal"),
        rasterio.open(path, "w", **profile) as file,
    ):
        file.write(values)
        if mask:
            file.write_mask(~HIDDEN)
        if colours:
            file.write_colormap(1, colours)


class Folder:
    def __init__(self, path):
        self.path = path
        path.mkdir(parents=True)

    def image(self, name, *arguments, **options):
        write(self.path / name, *arguments, **options)

    def run(self, *commands):
        for command in commands:
            subprocess.run(command, shell=True, cwd=self.path, check=True, capture_output=True)

    def text(self, name, text):
        (self.path / name).write_text(text)

    def edit(self, name, old, new):
        text = (self.path / name).read_text()
        assert old in text
        self.text(name, text.replace(old, new))


def translated(options, name, **image):
    def make(folder):
        folder.image(".source.tif", **image)
        folder.run(f"gdal_translate {options} .source.tif {name}")

    return name, make


def mosaic(options, *tiles, edit=None):
    def make(folder):
        for i, tile in enumerate(tiles):
            folder.image(f"t{i}.tif", **tile)
        folder.run(f"gdalbuildvrt {options} x.vrt t?.tif")
        if edit:
            folder.edit("x.vrt", *edit)

    return "x.vrt", make


def aux_overrides_tags(folder):
    folder.image("x.tif", 2, "int16", nodata=7, crs="EPSG:32632")
    with rasterio.open(folder.path / "x.tif", "r+") as file:
        file.scales, file.offsets = (2, 3), (10, 20)
    folder.text("x.tfw", "1\n0\n0\n-1\n600000\n4000000\n")
    folder.text(
        "x.tif.aux.xml",
        """<PAMDataset><SRS>EPSG:32633</SRS><GeoTransform>400000, 20, 0, 5100000, 0, -20</GeoTransform>
        <PAMRasterBand band="1"><NoDataValue>9.00000000000000E+00</NoDataValue>
        <Scale>0.5</Scale></PAMRasterBand>
        </PAMDataset>""",
    )


def tags_override_world_file(folder):
    folder.image("x.tif")
    folder.text("x.wld", "1\n0\n0\n-1\n600000\n4000000\n")
    folder.run("gdalinfo -stats -hist x.tif")


def world_file(name, world, driver=""):
    def make(folder):
        folder.image(".source.tif", 3)
        folder.run(f"gdal_translate {driver} .source.tif {name}")
        folder.text(f"{name}.aux.xml", "<PAMDataset><SRS>EPSG:32633</SRS></PAMDataset>")
        folder.text(world, " 20,0\r\n0\r\n\r\n0\r\n-2.0E+01\r\n400010\r\n5099990")

    return name, make


def mask_for_each_band(folder):
    folder.image("x.tif", 2)
    folder.image(".mask.tif", 2, nbits=1)
    folder.run(
        "gdal_translate -of GTiff -mo INTERNAL_MASK_FLAGS_1=0 -mo INTERNAL_MASK_FLAGS_2=0 .mask.tif x.tif.msk"
    )


def overviews(name, make):
    def with_overviews(folder):
        make(folder)
        folder.run(f"gdaladdo -ro -r average {name} 2 4")

    return name, with_overviews


def nested(folder):
    mosaic("", {}, {"at": (30, 20)})[1](folder)
    folder.run("mv x.vrt inner.vrt", "gdalbuildvrt -separate x.vrt inner.vrt t1.tif")


def sources_with_overviews(folder):
    mosaic("", {}, {"at": (WIDTH, 0)})[1](folder)
    folder.run("gdaladdo -r average t0.tif 2 4", "gdaladdo -ro -r average t1.tif 2 4")


def other_sources(folder):
    folder.image(".a.tif")
    folder.image(".b.tif", at=(50, 10))
    folder.run("gdal_translate .a.tif 'a &.png'", f"gdal_translate {JP2} .b.tif b.jp2")
    folder.run("tar cf b.tar b.jp2", "rm b.jp2", "mkdir in")
    folder.run(f"gdalbuildvrt in/x.vrt '{folder.path}/a &.png' /vsitar/{folder.path}/b.tar/b.jp2")


BARE = "-co PROFILE=BASELINE"
JP2 = "-of JP2OpenJPEG -co REVERSIBLE=YES -co QUALITY=100"
PALETTE = {i: (i, 255 - i, 7, 0 if i == 3 else 255) for i in range(16)}
TILES = [{}, {"at": (40, 30)}, {"at": (-20, 35)}]
GAPPY = [{**tile, "nodata": 5} for tile in TILES]
KERNELS = ["nearest", "bilinear", "cubic", "cubicspline", "lanczos", "average"]
CASES = {
    "aux overrides tags": ("x.tif", aux_overrides_tags),
    "tags override world file": ("x.tif", tags_override_world_file),
    "baseline tiff": translated(f"{BARE} -a_scale 0.1 -a_offset -3", "x.tif", dtype="int16", nodata=-1),
    "lowest double": translated(BARE, "x.tif", dtype="float64", nodata=np.finfo(float).min),
    "upper case world file": world_file("X.TIF", "X.TFW", "-co PROFILE=BASELINE"),
    "tiffw": world_file("x.tiff", "x.tiffw", "-co PROFILE=BASELINE"),
    "j2w": world_file("x.jp2", "x.j2w", f"{JP2} -co GeoJP2=NO -co GMLJP2=NO"),
    "wld": world_file("x.png", "x.wld"),
    "jpegw": world_file("x.jpeg", "x.jpegw"),
    "msk and ovr": overviews("x.tif", lambda folder: folder.image("x.tif", 3, mask=True, nodata=9)),
    "msk for each band": ("x.tif", mask_for_each_band),
    "jp2 with msk": translated(JP2, "x.jp2", mask=True),
    "png with ovr": overviews(*translated("", "x.png", count=3)),
    "png with msk": translated("", "x.png", mask=True),
    **{f"png {count} x {dtype}": translated("", "x.png", count=count, dtype=dtype)
       for count in (1, 2, 3, 4) for dtype in ("uint8", "uint16")},
    "png 2 bits": translated("", "x.png", nbits=2),
    "png palette": translated("", "x.png", nbits=4, colours=PALETTE, nodata=3),
    "png transparent grey": translated("", "x.png", dtype="uint16", nodata=300),
    "png transparent colour": translated("-mo 'NODATA_VALUES=5 5 5'", "x.png", count=3, nodata=5),
    "jpeg grey progressive": translated("-co PROGRESSIVE=ON", "x.jpg"),
    "jpeg with mask": translated("", "x.jpg", count=3, mask=True),
    "vrt overlapping": mosaic("", *TILES),
    "vrt no data": mosaic("-vrtnodata 200", *GAPPY),
    "vrt hidden no data": mosaic("-hidenodata", *GAPPY),
    "vrt nan": mosaic("", *({**tile, "dtype": "float32", "nodata": np.nan} for tile in TILES)),
    "vrt added alpha": mosaic("-addalpha", *({**tile, "count": 3} for tile in TILES)),
    "vrt masks": mosaic("", {"mask": True}, {"mask": "internal", "at": (23, 9)}),
    "vrt between pixels": mosaic("", {}, {"at": (30.3, 20.7)}, {"at": (-20.6, 35.2)}),
    "vrt lookup": mosaic("", *GAPPY, edit=("<NODATA>", "<LUT>10:0,100:200.5,250:30</LUT><NODATA>")),
    "vrt stack": mosaic("-separate", {"dtype": "uint16"}, {"dtype": "uint16", "at": (3, 4)}),
    "vrt nested": ("x.vrt", nested),
    "vrt other sources": ("in/x.vrt", other_sources),
    "vrt source overviews": ("x.vrt", sources_with_overviews),
    "vrt with ovr": overviews(*mosaic("", {}, {"at": (WIDTH, 0)})),
    "vrt window": translated("-srcwin -5 7 50 60 -b 3 -b 1 -b mask", "x.vrt", count=3, mask=True),
    "vrt scaled": translated("-ot Int16 -scale 0 9000 -300 300 -a_scale 0.5", "x.vrt", dtype="uint16"),
    "vrt exponent": translated("-ot Byte -scale 100 9000 0 255 -exponent 0.5", "x.vrt", dtype="uint16"),
    "vrt clamped": translated("-ot Byte", "x.vrt", dtype="int16"),
    **{f"vrt {kernel} {size}": translated(f"-r {kernel} -outsize {size}", "x.vrt", dtype="uint16")
       for kernel in KERNELS for size in ("23 17", "130 101")},
    "vrt average complex": translated("-r average -outsize 23 17 -scale 0 9 0 9", "x.vrt", dtype="uint16"),
    "vrt two resolutions": mosaic("-resolution highest", {}, {"at": (50, 0), "pixel": 3}),
}  # fmt: skip


def folder_of(case):
    return case.replace(" ", "-")


@pytest.fixture(scope="module")
def written(swath, scratch):
    """Each case is an item of one collection, in a year of its own."""
    root = scratch / unique("sidecars")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for year, (case, (_, make)) in enumerate(CASES.items(), 1950):
            make(Folder(root / f"{year}-06-01" / folder_of(case)))
    swath.run("import", root, "--collection", root.name)
    search = {"collections": root.name, "limit": 1000}
    return root, swath.admin.get(f"{swath.url}/stac/search", params=search).json()["features"]


@pytest.mark.parametrize("case", CASES)
def test_a_file_reads_as_in_gdal(swath, written, case):
    root, items = written
    [item] = [
        item
        for item in items
        if f"/{folder_of(case)}/" in item["assets"].get("data", {}).get("swath:href", "")
    ]
    [path] = root.glob(f"*/{folder_of(case)}/{CASES[case][0]}")
    during = dict.fromkeys(["from", "to"], item["properties"]["datetime"])
    asset = item["assets"]["data"]
    tolerance = 1 if case.split()[1:2] in [[kernel] for kernel in KERNELS[1:]] else 0
    if path.suffix in (".jpg", ".jpeg"):
        # rasterio's libjpeg 9 enlarges the colour channels in another way than libjpeg-turbo.
        subprocess.run(["gdal_translate", "-q", path, path.with_suffix(".tif")], check=True)
        path, tolerance = path.with_suffix(".tif"), 3
    with rasterio.open(path) as file:
        assert (asset["proj:epsg"], asset["proj:shape"]) == (file.crs.to_epsg(), list(file.shape))
        assert asset["proj:transform"] == pytest.approx(list(file.transform)[:6])
        stated = [(band.get("scale", 1), band.get("offset", 0)) for band in asset["raster:bands"]]
        assert stated == list(zip(file.scales, file.offsets, strict=True))
        for factor in (1, 4) if "ovr" in case or "overviews" in case else (1,):
            shape = (file.height // factor, file.width // factor)
            for index, band in enumerate(asset["eo:bands"], 1):
                values, valid = process(
                    swath, root.name, band["name"], 32633, file.bounds, shape, time=during
                )
                np.testing.assert_array_equal(valid, file.read_masks(index, out_shape=shape) > 0)
                expected = file.read(index, out_shape=shape)
                np.testing.assert_allclose(values[valid], expected[valid], atol=tolerance, rtol=0)


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    with Swath(tmp_path_factory.mktemp("sidecars"), *(PRODUCTS / folder for folder in SAMPLES)) as server:
        yield server


def test_the_sources_of_a_vrt_add_no_collection(served):
    collections = served.admin.get(f"{served.url}/stac/collections?limit=100").json()["collections"]
    assert sorted(collection["id"] for collection in collections) == sorted(SAMPLES)


def test_gdal_finds_the_sidecars_through_the_catalog(served):
    [item] = items_of(served, "png-world")
    with rasterio.open(item["assets"]["data"]["href"]) as file:
        assert (file.crs, list(file.transform)[:6]) == (
            ANSWERS["png-world"]["crs"],
            item["properties"]["proj:transform"],
        )


@pytest.mark.parametrize("folder", SAMPLES)
def test_a_sample_has_its_date_and_values(served, folder):
    answer, [item] = ANSWERS[folder], items_of(served, folder)
    if answer["datetime"]:
        assert datetime.fromisoformat(item["properties"]["datetime"]) == datetime.fromisoformat(
            answer["datetime"]
        )
    for probe in answer["probes"]:
        expected = probe["physical"] and pytest.approx(
            probe["physical"], rel=2e-6, abs=answer.get("tolerance", 0)
        )
        assert value_at(served, folder, probe, "PHYSICAL") == expected, probe


@pytest.mark.parametrize(
    ("folder", "tools"),
    [(folder, []) for folder in ("tiff-msk", "tiff-aux-xml", "png-world", "vrt-stack")]
    + [("tiff-msk", [{"file_format": {"format": "COG"}}])],
)
def test_an_ordered_file_says_what_the_sidecars_said(served, folder, tools):
    orders, [item] = f"{served.url}/compute/ops/orders/v2", items_of(served, folder)
    product = {"item_ids": [item["id"]], "item_type": folder, "product_bundle": "all"}
    order = served.admin.post(orders, json={"name": "x", "products": [product], "tools": tools}).json()
    results = until(lambda: served.admin.get(f"{orders}/{order['id']}").json()["_links"].get("results"))
    [location] = [result["location"] for result in results if result["name"].endswith(".tif")]
    with (
        rasterio.MemoryFile(served.admin.get(location).content) as memory,
        memory.open() as ours,
        rasterio.open(PRODUCTS / ANSWERS[folder]["path"]) as theirs,
    ):
        assert (ours.transform, ours.scales) == (theirs.transform, theirs.scales)
        np.testing.assert_array_equal(ours.read_masks(), theirs.read_masks())
        np.testing.assert_array_equal(ours.read(masked=True).filled(0), theirs.read(masked=True).filled(0))
        if tools:
            half = (ours.count, (ours.height + 1) // 2, (ours.width + 1) // 2)
            np.testing.assert_array_equal(ours.read_masks(out_shape=half), theirs.read_masks()[:, ::2, ::2])
