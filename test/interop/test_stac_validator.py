import json
import subprocess
import sys
from pathlib import Path

from harness import Swath
from shapely.geometry import box, mapping

CLASSES = (
    "core collections features item-search filter transaction"
    " item-search#sort item-search#fields item-search#query"
)
OPTIONS = {
    "collection": "scenes",
    "transaction-collection": "edits",
    "geometry": json.dumps(mapping(box(19, 19, 23, 23))),
    "fields-nested-property": "properties.eo:cloud_cover",
    "query-comparison-field": "eo:cloud_cover",
    **{f"query-{op}-value": "50" for op in ["eq", "neq", "lt", "lte", "gt", "gte"]},
    "query-substring-field": "mission",
    "query-starts-with-value": "sent",
    "query-ends-with-value": "nel",
    "query-contains-value": "tin",
    "query-in-field": "instruments",
    "query-in-values": "msi,oli",
}


def scene(n):
    footprint = box(20 + n / 100, 20, 20.5 + n / 100, 20.5)
    return {
        "type": "Feature",
        "stac_version": "1.1.0",
        "id": f"scene-{n}",
        "geometry": mapping(footprint),
        "bbox": footprint.bounds,
        "properties": {
            "datetime": f"2021-{n % 12 + 1:02}-{n % 28 + 1:02}T10:00:00Z",
            "eo:cloud_cover": n % 99 + 1,
            "mission": ["sentinel", "landsat"][n % 2],
            "instruments": [["msi"], ["oli"], ["sar"]][n % 3],
        },
        "assets": {"data": {"href": "s3://files/data.bin", "roles": ["data"]}},
    }


def test_stac_api_validator_finds_no_errors(tmp_path):
    (tmp_path / "files").mkdir()
    (tmp_path / "files" / "data.bin").write_text("pixels")
    # A server of its own, because the validator opens the links of whatever items it finds.
    with Swath(tmp_path / "data", "--bucket", f"files={tmp_path / 'files'}") as swath:
        root = f"{swath.url}/stac"
        for name in ["scenes", "edits"]:
            swath.admin.post(f"{root}/collections?public=true", json={"id": name}).raise_for_status()
        items = {"items": [scene(n) for n in range(150)]}
        swath.admin.post(f"{root}/collections/scenes/bulk_items", json=items).raise_for_status()

        token = swath.admin.headers["Authorization"].split()[1]
        options = {**OPTIONS, "root-url": root, "auth-bearer-token": token}
        command = [
            sys.executable,
            Path(__file__).with_name("stac_validator_offline.py"),
            "--validate-pagination",
            "--log-level=WARNING",
            *(f"--{name}={value}" for name, value in options.items()),
            *(f"--conformance={name}" for name in CLASSES.split()),
        ]
        result = subprocess.run(command, capture_output=True, text=True)
    print(result.stdout)
    assert "Errors: none" in result.stdout, result.stderr
