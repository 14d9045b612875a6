"""The documented way to back up PostgreSQL, with its own tools."""

import subprocess

import pytest
from harness import POSTGRES_URL, Swath
from scenes import BOLZANO, item_in, new_collection


@pytest.mark.skipif(not POSTGRES_URL, reason="the embedded database is backed up by copying its folder")
def test_a_dump_restores_into_a_working_server(tmp_path):
    dump = tmp_path / "swath.dump"
    with Swath(tmp_path / "data") as first:
        name = new_collection(first, [item_in(BOLZANO)])
        subprocess.run(["pg_dump", "--format", "custom", "--file", dump, first.database_url], check=True)
    with Swath(tmp_path / "data", restore=dump) as second:
        search = {"collections": [name], "bbox": [11, 46, 12, 47], "filter": "eo:cloud_cover < 50"}
        found = second.admin.post(f"{second.url}/stac/search", json=search).json()
        assert [item["id"] for item in found["features"]] == [BOLZANO.name]
        new_collection(second, [item_in(BOLZANO)])
