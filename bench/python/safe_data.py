"""Writes a Sentinel-2 SAFE with full-size B04 and B08, unless it exists: safe_data.py FOLDER"""

import shutil
import sys
from pathlib import Path

import rasterio
from scene import CRS, DATA, TRANSFORM, mirrored

SIDE = 10_980
OFFSET = 1000
# As ESA's encoder writes the 10 m bands: one layer, packet lengths but no tile lengths.
OPTIONS = {
    "reversible": "YES",
    "quality": 100,
    "nbits": 15,
    "blockxsize": 1024,
    "blockysize": 1024,
    "resolutions": 5,
    "progression": "LRCP",
    "precincts": ",".join(["{256,256}"] * 5),
    "codeblock_width": 64,
    "codeblock_height": 64,
    "plt": "YES",
    "geojp2": "NO",
}

folder = Path(sys.argv[1])
if not folder.exists():
    unfinished = folder.with_name(f"{folder.name}.partial")
    sample = DATA / "products" / "s2-l2a-safe-n0400"
    shutil.rmtree(unfinished, ignore_errors=True)
    for file in [*sample.rglob("MTD_*.xml"), *sample.rglob("*_B0[48]_10m.jp2")]:
        target = unfinished / file.relative_to(sample)
        target.parent.mkdir(parents=True, exist_ok=True)
        if file.suffix == ".xml":
            # The sample's footprint is a sliver of another tile.
            target.write_text(file.read_text().replace("EXT_POS_LIST", "UNUSED"))
            continue
        layout = {"count": 1, "width": SIDE, "height": SIDE, "dtype": "uint16"}
        place = {"crs": CRS, "transform": TRANSFORM}
        with rasterio.Env(GDAL_PAM_ENABLED="NO"):
            with rasterio.open(target, "w", driver="JP2OpenJPEG", **layout, **place, **OPTIONS) as image:
                image.write(mirrored(file.name.split("_")[2], SIDE).clip(1, 2**15 - 1 - OFFSET) + OFFSET, 1)
    unfinished.rename(folder)
