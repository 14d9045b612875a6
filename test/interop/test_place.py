"""Coordinate reference systems, against pyproj and GDAL."""

import math

import numpy as np
import pyproj
import pytest
import rasterio
import xarray as xr
from harness import unique
from test_ingest import create, ingest_store, settled

SIDE = 64
NUMBERS = np.arange(1, SIDE * SIDE + 1, dtype="float32").reshape(SIDE, SIDE)
COPY = """function setup() { return { input: ["v"], output: { bands: 1, sampleType: "FLOAT32" } } }
          function evaluatePixel(s) { return [s.v] }"""


def from_wgs84(crs):
    return pyproj.Transformer.from_crs(4326, crs, always_xy=True)


def process(swath, collection, crs, bbox, side=SIDE):
    """A GeoTIFF's values, CRS and transform, as GDAL reads them."""
    request = {
        "input": {"bounds": {"bbox": bbox, "properties": {"crs": crs}}, "data": [{"type": collection}]},
        "output": {"width": side, "height": side, "responses": [{"format": {"type": "image/tiff"}}]},
        "evalscript": COPY,
    }
    reply = swath.admin.post(f"{swath.url}/api/v1/process", json=request)
    assert reply.status_code == 200, reply.text
    with rasterio.MemoryFile(reply.content) as memory, memory.open() as image:
        return image.read(1), image.crs, image.transform


def assert_placed(swath, collection, crs, transform):
    """Pixels near two corners of NUMBERS are found at the longitudes and latitudes that PROJ gives."""
    to_wgs84 = pyproj.Transformer.from_crs(crs, 4326, always_xy=True)
    for column, row in [(3, 5), (60, 57)]:
        x, y = to_wgs84.transform(*(transform * (column + 0.5, row + 0.5)))
        values, _, _ = process(swath, collection, "EPSG:4326", [x - 1e-7, y - 1e-7, x + 1e-7, y + 1e-7], 1)
        assert values[0, 0] == NUMBERS[row, column]


def transform_near(crs, place, metres=1):
    """Pixels of that size, so that a pixel's value shows an error of half of it."""
    crs = pyproj.CRS(crs)
    x, y = from_wgs84(crs).transform(*place)
    size = metres / metres_per_unit(crs)
    return rasterio.Affine(size, 0, x, 0, -size, y)


def metres_per_unit(crs):
    axis = (crs.source_crs if crs.is_bound else crs).axis_info[0]
    return axis.unit_conversion_factor * (6_378_137 if crs.is_geographic else 1)


def with_code_removed(code, edit=True):
    """A CRS that GDAL must spell out in user-defined keys."""
    document = pyproj.CRS(code).to_json_dict()
    document = {key: value for key, value in document.items() if key != "id"} | {"name": "Custom"}
    if "conversion" in document and edit:
        document["conversion"].pop("id", None)
        document["conversion"]["name"] = "Custom"
        next(p for p in document["conversion"]["parameters"] if "asting" in p["name"])["value"] += 1000
    return pyproj.CRS(document).to_wkt()


ROTATED = "+proj=ob_tran +o_proj=longlat +o_lat_p=39.25 +lon_0=18 +R=6371229"
SYSTEMS = {
    "korea": ("EPSG:5174", (127, 37.5)),
    "compound": ("EPSG:7415", (5.9, 51.8)),
    "grads": ("EPSG:4807", (2, 48)),
    "goode": ("ESRI:54052", (127, 37.5)),
    "mollweide": ("ESRI:54009", (-60, -20)),
    "equal_earth": ("+proj=eqearth +lon_0=150 +datum=WGS84", (170, -40)),
    "rotated_pole": (ROTATED, (10, 50)),
    "kilometres": ("+proj=laea +lat_0=52 +lon_0=10 +datum=WGS84 +units=km", (11, 50)),
    "helmert": ("+proj=tmerc +lon_0=9 +ellps=bessel +towgs84=598,73,418,0.2,0.04,-2.4,6.7", (10, 50)),
    "lisbon_meridian": ("+proj=longlat +ellps=intl +pm=lisbon +towgs84=-304,-60,103", (-8, 40)),
    "named_datum": (with_code_removed(27700), (-1, 52)),
    "named_conversion": (with_code_removed(5174, edit=False), (127, 37.5)),
    "paris_in_grads": (with_code_removed(27572), (2, 47)),
    "survey_feet": (with_code_removed(2263), (-74, 40.7)),
    "clarke_links": (with_code_removed(30200), (-61.3, 10.5)),
    "laborde": (with_code_removed(8441), (47, -19)),
    "oblique_mercator": (with_code_removed(29873), (115, 5)),
    "south_oriented": (with_code_removed(2053, edit=False), (29, -26)),
    "krovak": (with_code_removed(5514, edit=False), (15, 50)),
}


DRIVERS = {"tif": {"driver": "GTiff"}, "jp2": {"driver": "JP2OpenJPEG", "reversible": "YES", "quality": 100}}
JPEG_2000 = ["korea", "grads", "goode", "named_datum", "survey_feet"]


@pytest.mark.parametrize(
    ("name", "extension"), [*((name, "tif") for name in SYSTEMS), *((name, "jp2") for name in JPEG_2000)]
)
def test_image_is_read_and_written_where_gdal_puts_it(swath, scratch, name, extension):
    definition, place = SYSTEMS[name]
    transform = transform_near(definition, place)
    folder = unique(name)
    (scratch / folder).mkdir()
    path = f"{folder}/v.{extension}"
    layout = {"width": SIDE, "height": SIDE, "count": 1, "dtype": "uint16", "transform": transform}
    with rasterio.open(scratch / path, "w", crs=definition, **layout, **DRIVERS[extension]) as file:
        file.write(NUMBERS, 1)
    url = create(swath, "byoc/collections", name=name, s3Bucket="scratch")
    identifier = url.split("/")[-1]
    tile = settled(swath, create(swath, f"byoc/collections/{identifier}/tiles", path=path))
    assert tile["status"] == "INGESTED", tile
    collection = f"byoc-{identifier}"
    assert_placed(swath, collection, definition, transform)

    bbox = [*(transform * (0, SIDE)), *(transform * (SIDE, 0))]
    values, crs, written = process(swath, collection, definition, bbox)
    np.testing.assert_array_equal(values, NUMBERS)
    np.testing.assert_allclose(
        from_wgs84(crs.to_wkt(version="WKT2_2019")).transform(*place), written * (0, 0), atol=transform.a / 10
    )


def mapping(name, **parameters):
    return {"grid_mapping_name": name, **parameters}


def origin(longitude, latitude):
    return {"longitude_of_projection_origin": longitude, "latitude_of_projection_origin": latitude}


CONE = {"longitude_of_central_meridian": 10, "latitude_of_projection_origin": 48, "false_easting": 4e5}
AIRY = {"semi_major_axis": 6377563.396, "inverse_flattening": 299.3249646}
BRITISH = {**CONE, **AIRY, "longitude_of_central_meridian": -2, "scale_factor_at_central_meridian": 0.9996}
POLE = {"grid_north_pole_latitude": 39.25, "grid_north_pole_longitude": -162}
SATELLITE = {**origin(9.5, 0), "perspective_point_height": 35785831}
POLAR = {"straight_vertical_longitude_from_pole": -45, "latitude_of_projection_origin": 90}
GRID_MAPPINGS = [
    mapping("albers_conical_equal_area", **CONE, standard_parallel=[43, 62]),
    mapping("azimuthal_equidistant", **origin(24, 53), false_northing=2e6),
    mapping("geostationary", **SATELLITE, sweep_angle_axis="x"),
    mapping("geostationary", **SATELLITE, fixed_angle_axis="x"),
    mapping("lambert_azimuthal_equal_area", **origin(10, 52), earth_radius=6371229),
    mapping("lambert_conformal_conic", **CONE, standard_parallel=[45, 55], earth_radius=6371229),
    mapping("lambert_conformal_conic", **CONE, standard_parallel=48),
    mapping("lambert_cylindrical_equal_area", longitude_of_central_meridian=5, standard_parallel=30),
    mapping("latitude_longitude", **AIRY, longitude_of_prime_meridian=2.5),
    mapping("mercator", longitude_of_projection_origin=5, standard_parallel=20),
    mapping("mercator", longitude_of_projection_origin=5, scale_factor_at_projection_origin=0.9),
    mapping(
        "oblique_mercator", **origin(7, 47), azimuth_of_central_line=40, scale_factor_at_projection_origin=1
    ),
    mapping("orthographic", **origin(10, 40)),
    mapping("polar_stereographic", **POLAR, standard_parallel=70),
    mapping("polar_stereographic", **POLAR, scale_factor_at_projection_origin=0.994),
    mapping("rotated_latitude_longitude", **POLE),
    mapping("rotated_latitude_longitude", **POLE, north_pole_grid_longitude=20, earth_radius=6371229),
    mapping("sinusoidal", longitude_of_projection_origin=20, earth_radius=6371007.181),
    mapping("stereographic", **origin(5, 52), scale_factor_at_projection_origin=0.9999),
    mapping("transverse_mercator", **BRITISH, horizontal_datum_name="Ordnance Survey of Great Britain 1936"),
    mapping("transverse_mercator", **BRITISH, towgs84=[446.4, -125.2, 542.1, 0.15, 0.247, 0.842, -20.5]),
    mapping("vertical_perspective", **SATELLITE),
]
PLACE = (-1, 52)


def assert_store_placed(swath, scratch, attributes, crs, place=PLACE, units=None, scale=1):
    """`scale` is the size of the coordinates' unit, in that of the CRS."""
    transform = transform_near(crs, place)
    x, _ = transform * (np.arange(SIDE) + 0.5, 0)
    _, y = transform * (0, np.arange(SIDE) + 0.5)
    names = ("rlat", "rlon") if "grid_north_pole_latitude" in attributes else ("y", "x")
    labels = {"units": units} if units else {}
    coordinates = {name: (name, values / scale, labels) for name, values in zip(names, (y, x), strict=True)}
    variables = {"v": (names, NUMBERS, {"grid_mapping": "mapping"}), "mapping": ((), 0, attributes)}
    path = f"{unique('cf')}.zarr"
    xr.Dataset(variables, coordinates).to_zarr(scratch / path, zarr_format=2)
    collection = ingest_store(swath, f"{path}/", "scratch")
    assert collection["status"] == "INGESTED", collection["ingestionErrors"]
    assert_placed(swath, f"zarr-{collection['id']}", crs, transform)


@pytest.mark.parametrize("attributes", GRID_MAPPINGS, ids=lambda attributes: attributes["grid_mapping_name"])
def test_cf_grid_mapping_is_read_as_pyproj_reads_it(swath, scratch, attributes):
    assert_store_placed(swath, scratch, attributes, pyproj.CRS.from_cf(attributes))


def test_cf_coordinates_have_units_of_their_own(swath, scratch):
    conic, satellite = GRID_MAPPINGS[5], GRID_MAPPINGS[2]
    # CF gives the false easting in the unit of the coordinates.
    in_km = {**conic, "false_easting": 400}
    assert_store_placed(swath, scratch, in_km, pyproj.CRS.from_cf(conic), units="km", scale=1000)
    height = satellite["perspective_point_height"]
    assert_store_placed(swath, scratch, satellite, pyproj.CRS.from_cf(satellite), units="rad", scale=height)
    feet, new_york = pyproj.CRS(2263), (-74, 40.7)
    assert_store_placed(swath, scratch, feet.to_cf(), feet, new_york, "US_survey_foot")
    assert_store_placed(swath, scratch, feet.to_cf(), feet, new_york, "m", 3937 / 1200)
    assert_store_placed(swath, scratch, {"crs": "EPSG:4326"}, 4326, units="radians", scale=180 / math.pi)


@pytest.mark.parametrize("version", ["WKT1_GDAL", "WKT1_ESRI", "WKT2_2019", "PROJJSON"])
def test_compound_crs_of_a_store_keeps_its_datum_shift(swath, scratch, version):
    crs = pyproj.CRS(7415)
    attributes = (
        {"proj:projjson": crs.to_json_dict()} if version == "PROJJSON" else {"crs_wkt": crs.to_wkt(version)}
    )
    assert_store_placed(swath, scratch, attributes, crs, (5.9, 51.8))
