"""Batch jobs on files of features that GDAL and geopandas wrote. exactextract gives each parcel's mean."""

import json
import re
import subprocess
import zipfile
from decimal import Decimal

import geopandas as gpd
import pyogrio
import pytest
import rasterio
import shapely
from exactextract import exact_extract
from harness import unique, until
from rasterio.warp import transform_bounds
from scenes import BOLZANO, item_in, new_collection
from shapely.affinity import translate
from test_polygons import RED

IDS = [2, 1, 2**53 + 1]
NAMES = ["O’Neil", "pré\tsalé", "Öd"]
ROTATED = "+proj=ob_tran +o_proj=longlat +o_lat_p=39.25 +lon_0=18 +datum=WGS84"
LOCAL = "+proj=tmerc +lat_0=46 +lon_0=11.1 +x_0=1000 +ellps=bessel +towgs84=577,90,464 +units=us-ft"


@pytest.fixture(scope="module")
def collection(swath):
    return new_collection(swath, [item_in(BOLZANO)])


@pytest.fixture(scope="module")
def parcels():
    island = shapely.box(1300, 300, 1400, 400)
    shapes = [
        shapely.box(200, 200, 600, 500) - shapely.Point(400, 350).buffer(100),
        shapely.MultiPolygon([shapely.box(1100, 100, 1600, 600) - island.buffer(100), island]),
        shapely.Polygon([(2000, 2000), (2400, 2100), (2100, 2400)]),
    ]
    with rasterio.open(BOLZANO / "B04.tif") as scene:
        shapes = [translate(shape, scene.bounds.left, scene.bounds.bottom) for shape in shapes]
        frame = gpd.GeoDataFrame({"id": IDS, "identifier": NAMES}, geometry=shapes, crs=scene.crs)
        return frame.assign(mean=exact_extract(scene, frame, "mean", output="pandas")["mean"])


@pytest.fixture
def folder(scratch):
    path = scratch / unique("features")
    path.mkdir()
    return path


def at(path):
    return {"s3": {"url": "s3://scratch/" + re.sub(r".*?/scratch\d+/", "", str(path))}}


def finish(swath, api, request):
    reply = swath.admin.post(f"{swath.url}{api}", json=request)
    assert reply.ok, reply.text
    url = f"{swath.url}{api}/{reply.json()['id']}"
    swath.admin.post(f"{url}/start").raise_for_status()
    return until(lambda: (job := swath.admin.get(url).json())["completionPercentage"] == 100 and job)


@pytest.fixture
def results_of(swath, collection, folder):
    """The identifier and the mean, or else the error, by the name of each result."""

    def run(path):
        aggregation = {
            "timeRange": {"from": "2022-06-12", "to": "2022-06-12"},
            "aggregationInterval": {"of": "P1D"},
            "width": 500,
            "evalscript": RED,
        }
        source = {"features": at(path), "data": [{"type": collection}], "pixelRule": "WEIGHTED"}
        job = finish(
            swath,
            "/api/v1/statistics/batch",
            {"input": source, "aggregation": aggregation, "output": at(folder)},
        )
        results = {}
        for file in (folder / job["id"]).glob("*.json"):
            result = json.loads(file.read_text())
            assert str(result["id"]) == file.stem
            outputs = "error" in result or result["response"]["data"][0]["outputs"]
            results[file.stem] = result.get("error") or (
                result["identifier"],
                outputs["red"]["bands"]["B0"]["stats"]["mean"],
            )
        return results or job["error"]

    return run


def expected(parcels):
    # Another CRS samples the scene on another grid. A shift of 10 m changes these means by more.
    return {str(row.id): (row.identifier, pytest.approx(row.mean, rel=2e-3)) for row in parcels.itertuples()}


def by_gdal(driver, crs, name="in", **options):
    def write(parcels, path):
        pyogrio.write_dataframe(parcels.to_crs(crs), path.with_name(name), driver=driver, **options)
        return path.with_name(name)

    return write


def converted(name, *options):
    def write(parcels, path):
        source = by_gdal("GPKG", parcels.crs, "source.gpkg")(parcels, path)
        subprocess.run(["ogr2ogr", *options, path.with_name(name), source], check=True)
        return path.with_name(name)

    return write


def zipped(write, pattern, rename=lambda name: name, change=lambda name, content: content):
    def pack(parcels, path):
        write(parcels, path)
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            for file in path.parent.glob(pattern):
                if (content := change(file.name, file.read_bytes())) is not None:
                    archive.writestr(f"export/2024/{rename(file.name)}", content)
                archive.writestr(f"__MACOSX/export/2024/._{file.name}", b"\0\5\26\7")
        return path

    return pack


def shapefile(crs, **options):
    return by_gdal("ESRI Shapefile", crs, "fields.shp", **options)


def by_geopandas(write):
    return lambda parcels, path: (write(parcels, path), path)[1]


def with_heights(write):
    return lambda parcels, path: write(parcels.set_geometry(parcels.force_3d(250)), path)


def upper_case(write):
    return lambda parcels, path: write(parcels.rename(columns={"id": "ID", "identifier": "IDENTIFIER"}), path)


WRITERS = {
    "to_json": by_geopandas(
        lambda frame, path: path.write_bytes(frame.to_json(ensure_ascii=False).encode("cp1252"))
    ),
    "GeoJSON with crs and heights": with_heights(by_gdal("GeoJSON", 3035)),
    "GeoJSONSeq": by_gdal("GeoJSONSeq", 4326, RS="YES"),
    "GeoPackage in a CRS without a code": by_gdal("GPKG", LOCAL, "in.gpkg"),
    "GeoPackage with northing first": by_gdal("GPKG", 31467, "in.gpkg"),
    "GeoPackage in a CRS that needs WKT 2": converted("in.gpkg", "-t_srs", ROTATED),
    "GeoPackage in an ESRI CRS": by_gdal("GPKG", "ESRI:54009", "in.gpkg"),
    "Shapefile, not zipped": shapefile(4326),
    "Shapefile with heights, from macOS": zipped(with_heights(shapefile(25832)), "fields.*"),
    "Shapefile in a national CRS": zipped(shapefile(3003, encoding="cp1252"), "fields.*"),
    "Shapefile in Czech Krovak": zipped(shapefile(5514), "fields.*"),
    "Shapefile on a datum that EPSG renamed": zipped(shapefile(3067), "fields.*"),
    "Shapefile in capitals, without index": zipped(
        upper_case(
            shapefile(LOCAL.replace("+ellps=bessel +towgs84=577,90,464", "+datum=WGS84"), encoding="cp1250")
        ),
        "fields.*",
        rename=str.upper,
        change=lambda name, content: None if name.endswith("shx") else content,
    ),
    "KML": by_gdal("KML", 4326, "in.kml"),
    "KMZ": zipped(with_heights(by_gdal("KML", 4326, "doc.kml")), "doc.kml"),
    "KMZ with a file for each layer": converted(
        "in.kmz", "-f", "LIBKML", "-mapFieldType", "Integer64=String"
    ),
    "GeoParquet": by_geopandas(
        lambda frame, path: frame.to_crs(4326).to_parquet(path, write_covering_bbox=True)
    ),
    "GeoParquet with GeoArrow": by_geopandas(
        lambda frame, path: frame.to_crs(LOCAL).to_parquet(
            path, geometry_encoding="geoarrow", compression="zstd"
        )
    ),
    "GeoParquet with decimal ids": by_geopandas(
        lambda frame, path: frame.assign(id=map_to(Decimal, frame.id)).to_parquet(path)
    ),
}


def map_to(kind, values):
    return [kind(value) for value in values]


@pytest.mark.parametrize("name", WRITERS)
def test_each_result_is_of_its_parcel(parcels, folder, results_of, name):
    assert results_of(WRITERS[name](parcels, folder / "features")) == expected(parcels)


@pytest.mark.parametrize(
    ("encoding", "name"), [("CP850", "Öd"), ("CP1251", "поле"), ("CP932", "表"), ("LDID/100", "Łąka")]
)
def test_the_code_page_of_a_shapefile(parcels, folder, results_of, encoding, name):
    named = parcels[:1].assign(identifier=name)
    write = converted("in.shp.zip", "-lco", f"ENCODING={encoding}")
    assert results_of(write(named, folder / "features")) == expected(named)


def test_an_index_that_pandas_only_describes(parcels, folder, results_of):
    numbered = parcels.drop(columns="id").rename_axis("id")
    numbered.to_parquet(folder / "in")
    assert results_of(folder / "in") == expected(numbered.reset_index())


def test_layers_that_number_their_rows_alike(parcels, folder, results_of):
    unnumbered = parcels.drop(columns="id")
    unnumbered[:1].to_file(folder / "in.gpkg", layer="east")
    unnumbered[1:].to_crs(3857).to_file(folder / "in.gpkg", layer="west")
    unnumbered.set_geometry(parcels.centroid)[:2].to_file(folder / "in.gpkg", layer="centres")
    points = dict.fromkeys(["centres-1", "centres-2"], "The feature has no polygon.")
    assert results_of(folder / "in.gpkg") == {
        **expected(parcels.assign(id=["east-1", "west-1", 2])),
        **points,
    }


def test_curves_and_collections(parcels, folder, results_of):
    x, y = parcels.geometry[2].centroid.coords[0]
    west, east = f"{x - 90} {y}", f"{x + 90} {y}"
    half = f"COMPOUNDCURVE(CIRCULARSTRING({west},{x} {y + 90},{east}),({east},{west}))"
    wkts = [
        f"MULTISURFACE({parcels.geometry[0].wkt})",
        f"GEOMETRYCOLLECTION(POINT({x} {y}),{parcels.geometry[1].wkt},LINESTRING(0 0,1 1))",
        f"CURVEPOLYGON(CIRCULARSTRING({x - 200} {y},{x + 200} {y},{x - 200} {y}),{half})",
    ]
    rows = "".join(f'{number},"{name}","{wkt}"\n' for number, name, wkt in zip(IDS, NAMES, wkts, strict=True))
    (folder / "in.csv").write_text(f"id,identifier,WKT\n{rows}")
    subprocess.run(
        ["ogr2ogr", "-a_srs", "EPSG:32632", "-dim", "XYZM", folder / "in.gpkg", folder / "in.csv"], check=True
    )
    centre = shapely.Point(x, y)
    ring = centre.buffer(200, 256) - (centre.buffer(90, 256) & shapely.box(x - 90, y, x + 90, y + 90))
    with rasterio.open(BOLZANO / "B04.tif") as scene:
        mean = exact_extract(scene, gpd.GeoDataFrame(geometry=[ring], crs=scene.crs), "mean")[0][
            "properties"
        ]["mean"]
    assert results_of(folder / "in.gpkg") == expected(parcels.assign(mean=[*parcels["mean"][:2], mean]))


def test_a_shapefile_that_was_edited_in_place(parcels, folder, results_of):
    path = shapefile(32632)(parcels, folder / "features")
    shp, shx, dbf = (bytearray(path.with_suffix(suffix).read_bytes()) for suffix in (".shp", ".shx", ".dbf"))
    # The first shape moves to the end and leaves a gap, and the second row is marked as deleted.
    size = 8 + 2 * int.from_bytes(shx[104:108])
    shx[100:104] = (len(shp) // 2).to_bytes(4)
    shp += shp[100 : 100 + size]
    shp[100 : 100 + size] = bytes(size)
    dbf[int.from_bytes(dbf[8:10], "little") + int.from_bytes(dbf[10:12], "little")] = ord("*")
    for suffix, content in {".shp": shp, ".shx": shx, ".dbf": dbf}.items():
        path.with_suffix(suffix).write_bytes(content)
    assert results_of(path) == expected(parcels.drop(1))


@pytest.mark.filterwarnings("ignore:'crs' was not provided")
@pytest.mark.parametrize(
    ("name", "cause"), [("in.shp", "no .prj file"), ("in.gpkg", "has no CRS"), ("in", "CRS is unknown")]
)
def test_an_unknown_crs_is_not_guessed(parcels, folder, results_of, name, cause):
    unplaced = parcels.to_crs(4326).set_crs(None, allow_override=True)
    (unplaced.to_file if "." in name else unplaced.to_parquet)(folder / name)
    assert cause in results_of(folder / name)


@pytest.mark.parametrize("crs", [3003, LOCAL])
def test_images_of_features_are_in_their_crs(swath, collection, parcels, folder, crs):
    moved = parcels.to_crs(crs).assign(RESOLUTION="10")
    moved.to_file(folder / "in.gpkg")
    responses = [{"identifier": "red", "format": {"type": "image/tiff"}}]
    request = {
        "processRequest": {
            "input": {"data": [{"type": collection}]},
            "output": {"responses": responses},
            "evalscript": RED,
        },
        "input": {"type": "geopackage", "features": at(folder / "in.gpkg")},
        "output": {"type": "raster", "delivery": at(folder / "<tileId>.tif")},
    }
    job = finish(swath, "/api/v2/batch/process", request)
    assert (job["tilesProcessed"], job.get("error")) == (3, None)
    for number, bounds in zip(IDS, moved.bounds.values, strict=True):
        with rasterio.open(folder / f"{number}.tif") as file:
            on_earth = transform_bounds(file.crs, 4326, *file.bounds)
        assert on_earth == pytest.approx(transform_bounds(moved.crs, 4326, *bounds), abs=1e-5)
    manifest = gpd.read_file(folder / f"featureManifest-{job['id']}.gpkg")
    assert manifest.to_crs(4326).total_bounds == pytest.approx(parcels.to_crs(4326).total_bounds, abs=1e-5)
