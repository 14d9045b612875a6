"""The real scenes of the sample data, and a way to catalogue them."""

import json

from harness import DATA, unique

SENTINEL = DATA / "scenes" / "sentinel-2-l2a"
SLOVENIA = sorted(SENTINEL.glob("*_33TWM_*"), key=lambda folder: folder.name.split("_")[2])
NORTH, SOUTH = SENTINEL / "S2B_33TWM_20230813_0_L2A", SENTINEL / "S2B_33TWL_20230813_0_L2A"
SAHARA, BOLZANO = SENTINEL / "S2A_29RKH_20200219_0_L2A", SENTINEL / "S2_bolzano_20220612_L2A"
LANDSAT = DATA / "scenes" / "landsat-c2-l2" / "LC08_L2SP_008059_20191201_20200825_02_T1"


def href(path):
    return f"s3://data/{path.relative_to(DATA)}"


def item_in(folder):
    item = json.loads((folder / "item.json").read_text())
    for asset in item["assets"].values():
        asset["href"] = href(folder / asset["href"])
    return item


def new_collection(swath, items):
    """Gives its id."""
    name = unique("scenes")
    swath.admin.post(f"{swath.url}/stac/collections", json={"id": name}).raise_for_status()
    features = [{**item, "collection": name, "links": []} for item in items]
    body = {"type": "FeatureCollection", "features": features}
    swath.admin.post(f"{swath.url}/stac/collections/{name}/items", json=body).raise_for_status()
    return name
