"""GDAL and OWSLib read a layer, and get the pixels that the Process API gives for the same bounds."""

import io
import json
import subprocess

import numpy as np
import pyproj
import pytest
import rasterio
import requests
from harness import ROOT
from owslib.wms import WebMapService
from owslib.wmts import WebMapTileService
from PIL import Image
from scenes import SLOVENIA, item_in, new_collection
from shapely.geometry import shape

SCRIPT = "return [3 * B04, 3 * B03, 3 * B02, dataMask]"
HALF_WORLD = 20037508.342789244
ITEMS = [item_in(folder) for folder in SLOVENIA]
CENTRE = shape(ITEMS[0]["geometry"]).centroid


class Layer:
    """A private layer, which tools open by its key."""

    def __init__(self, swath):
        self.swath = swath
        self.collection = new_collection(swath, ITEMS)
        layer = {"title": "Slovenia", "collection": self.collection, "evalscript": SCRIPT}
        self.id = swath.admin.post(f"{swath.url}/api/v1/layers", json=layer).json()["id"]
        self.urls = swath.admin.post(f"{swath.url}/api/v1/map-keys", json={"instance": self.id}).json()[
            "urls"
        ]

    def process(self, bbox, epsg, size=256, **data_filter):
        request = {
            "input": {
                "bounds": {"bbox": list(bbox), "properties": {"crs": f"EPSG:{epsg}"}},
                "data": [{"type": self.collection, "dataFilter": data_filter}],
            },
            "output": {"width": size, "height": size},
            "evalscript": SCRIPT,
        }
        picture = pixels(self.swath.admin.post(f"{self.swath.url}/api/v1/process", json=request).content)
        assert picture[..., 3].all() and picture[..., :3].std() > 5, "the box must lie on real imagery"
        return picture


@pytest.fixture(scope="module")
def layer(swath):
    return Layer(swath)


def pixels(content):
    return np.asarray(Image.open(io.BytesIO(content)).convert("RGBA"))


def box_in(epsg):
    x, y = pyproj.Transformer.from_crs(4326, epsg, always_xy=True).transform(CENTRE.x, CENTRE.y)
    half = 0.005 if epsg == 4326 else 500
    return (x - half, y - half, x + half, y + half)


def central_tile(zoom):
    """Gives its column, row and bounds."""
    x, y = pyproj.Transformer.from_crs(4326, 3857, always_xy=True).transform(CENTRE.x, CENTRE.y)
    span = 2 * HALF_WORLD / 2**zoom
    column, row = int((x + HALF_WORLD) // span), int((HALF_WORLD - y) // span)
    west, north = column * span - HALF_WORLD, HALF_WORLD - row * span
    return column, row, (west, north - span, west + span, north)


def gdal(*arguments):
    return subprocess.run([str(one) for one in arguments], check=True, capture_output=True, text=True).stdout


def translated(tmp_path, source, *options):
    gdal("gdal_translate", "--config", "GDAL_ENABLE_WMS_CACHE", "NO", *options, source, tmp_path / "out.tif")
    with rasterio.open(tmp_path / "out.tif") as image:
        return np.moveaxis(image.read(), 0, -1), image.bounds


@pytest.mark.parametrize("version", ["1.1.1", "1.3.0"])
@pytest.mark.parametrize("epsg", [4326, 3857, 32633, 3035])
def test_owslib_wms(layer, version, epsg):
    wms = WebMapService(layer.urls["wms"], version=version)
    request = {"layers": [layer.id], "srs": f"EPSG:{epsg}", "bbox": box_in(epsg), "size": (256, 256)}
    reply = wms.getmap(**request, format="image/png", transparent=True)
    np.testing.assert_array_equal(pixels(reply.read()), layer.process(box_in(epsg), epsg))


@pytest.mark.parametrize("version", ["1.1.1", "1.3.0"])
def test_owslib_time_and_feature_info(layer, version):
    wms = WebMapService(layer.urls["wms"], version=version)
    days = wms[layer.id].timepositions
    assert days == sorted({item["properties"]["datetime"][:10] for item in ITEMS})
    west, south, east, north = wms[layer.id].boundingBoxWGS84
    assert west < CENTRE.x < east and south < CENTRE.y < north

    request = {"layers": [layer.id], "srs": "EPSG:4326", "bbox": box_in(4326), "size": (256, 256)}
    request.update(format="image/png", time=days[0])
    expected = layer.process(box_in(4326), 4326, timeRange={"from": days[0], "to": days[0]})
    np.testing.assert_array_equal(pixels(wms.getmap(**request).read()), expected)
    assert (expected != layer.process(box_in(4326), 4326)).any()

    info = wms.getfeatureinfo(
        **request, query_layers=[layer.id], xy=(40, 200), info_format="application/json"
    )
    values = json.loads(info.read())["features"][0]["properties"]
    assert [values[f"out{i}"] for i in (1, 2, 3, 4)] == list(expected[200, 40])


def test_owslib_wmts_and_xyz(layer):
    column, row, bounds = central_tile(16)
    expected = layer.process(bounds, 3857)
    tile = WebMapTileService(layer.urls["wmts"]).gettile(
        layer=layer.id, tilematrixset="WebMercatorQuad", tilematrix="16", row=row, column=column
    )
    np.testing.assert_array_equal(pixels(tile.read()), expected)
    [template] = requests.get(layer.urls["tilejson"]).json()["tiles"]
    np.testing.assert_array_equal(
        pixels(requests.get(template.format(z=16, x=column, y=row)).content), expected
    )


@pytest.mark.parametrize("version", ["1.1.1", "1.3.0"])
def test_gdal_wms(layer, tmp_path, version):
    listing = json.loads(gdal("gdalinfo", "-json", f"WMS:{layer.urls['wms']}?VERSION={version}"))
    name = listing["metadata"]["SUBDATASETS"]["SUBDATASET_1_NAME"]
    assert layer.id in name

    # Sized like the request, so that GDAL does not resample what it gets.
    west, south, east, north = box_in(4326)
    crs = "<SRS>EPSG:4326</SRS>" if version == "1.1.1" else "<CRS>EPSG:4326</CRS><BBoxOrder>yxYX</BBoxOrder>"
    description = f"""<GDAL_WMS>
      <Service name="WMS"><Version>{version}</Version><ServerUrl>{layer.urls["wms"]}?</ServerUrl>{crs}
        <ImageFormat>image/png</ImageFormat><Layers>{layer.id}</Layers></Service>
      <DataWindow><UpperLeftX>{west}</UpperLeftX><UpperLeftY>{north}</UpperLeftY><LowerRightX>{east}</LowerRightX>
        <LowerRightY>{south}</LowerRightY><SizeX>256</SizeX><SizeY>256</SizeY></DataWindow>
    </GDAL_WMS>"""
    picture, bounds = translated(tmp_path, description)
    expected = layer.process(bounds, 4326)[..., :3]
    assert (picture == expected).mean() > 0.999

    # Found by its capabilities, it goes through GDAL's own overviews and JPEG.
    found, bounds = translated(tmp_path, name, "-projwin", west, north, east, south, "-outsize", 256, 256)
    assert np.corrcoef(found.ravel(), layer.process(bounds, 4326)[..., :3].ravel())[0, 1] > 0.95


@pytest.mark.parametrize("matrix_set,epsg", [("WebMercatorQuad", 3857), ("WorldCRS84Quad", 4326)])
def test_gdal_wmts(layer, tmp_path, matrix_set, epsg):
    span = 180 / 2**16
    west, south = CENTRE.x // span * span, CENTRE.y // span * span
    west, south, east, north = (
        central_tile(16)[2] if epsg == 3857 else (west, south, west + span, south + span)
    )
    source = f"WMTS:{layer.urls['wmts']},layer={layer.id},tilematrixset={matrix_set},zoom_level=16"
    picture, bounds = translated(tmp_path, source, "-projwin", west, north, east, south)
    assert picture.shape == (256, 256, 4)
    np.testing.assert_array_equal(picture, layer.process(bounds, epsg))


def test_axis_order_agrees_with_proj():
    codes = [2056, 2154, 2180, 2193, 3006, 3031, 3035, 3067, 3413, 3575, 3794, 3857, 3995, 4258, 4269, 4326]
    codes += [5070, 6933, 25832, 27700, 28992, 31467, 32633, 32661, 32733]
    script = f"""import {{ isNorthFirst }} from './dist/engine/geo/crs.js'
        console.log(JSON.stringify({codes}.filter((code) => isNorthFirst('EPSG:' + code))))"""
    ours = subprocess.check_output(["node", "--input-type=module", "--eval", script], cwd=ROOT)
    first_axes = {code: pyproj.CRS(code).axis_info[0].name for code in codes}
    assert json.loads(ours) == [
        code for code in codes if first_axes[code] in ("Northing", "Geodetic latitude")
    ]
