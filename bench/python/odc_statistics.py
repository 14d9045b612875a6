"""NDVI statistics over polygons by odc-stac and xarray. Takes a JSON file; prints the time and means."""

import json
import sys
import time
from pathlib import Path

import odc.stac
import pystac
from odc.geo.geom import Geometry

job = json.loads(Path(sys.argv[1]).read_text())
items = [pystac.Item.from_dict(item) for item in job["items"]]
odc.stac.configure_rio(cloud_defaults=True)


def statistics(polygon):
    area = Geometry(polygon, "EPSG:32632")
    grid = {"crs": "EPSG:32632", "resolution": 10, "geopolygon": area}
    scenes = odc.stac.load(items, bands=["B04", "B08"], dtype="uint16", nodata=0, pool=job["cores"], **grid)
    scenes = scenes.astype("float32").odc.mask(area, all_touched=True)
    ndvi = ((scenes.B08 - scenes.B04) / (scenes.B08 + scenes.B04)).where((scenes.B04 > 0) & (scenes.B08 > 0))
    return {name: getattr(ndvi, name)(("x", "y")).values.tolist() for name in ("min", "max", "mean", "std")}


statistics(job["polygons"][0])
start = time.perf_counter()
means = [statistics(polygon)["mean"] for polygon in job["polygons"]]
print(json.dumps({"ms": 1000 * (time.perf_counter() - start), "means": means}))
