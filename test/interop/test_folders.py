"""A folder that real downloads arrive in while the server runs."""

import os
import pty
import re
import shutil
import subprocess

import pytest
from harness import COMMAND, ENVIRONMENT, Swath, until
from test_products import ANSWERS, PRODUCTS, assert_probes, items_of

# One of each family, since the probes of two products could cover each other.
ARRIVALS = ["s2-l2a-safe-n0400", "landsat8-l2", "hls-s30", "planetscope-sr-order", "naip", "nc3-monthly"]


@pytest.fixture(scope="module")
def downloads(tmp_path_factory):
    folder = tmp_path_factory.mktemp("watched") / "downloads"
    folder.mkdir()
    [safe] = (PRODUCTS / "s2-l1c-safe").glob("*.SAFE")
    with Swath(folder.parent / "data", folder, safe) as server:
        yield server, folder


def collections_with(swath, path):
    items = swath.admin.get(f"{swath.url}/stac/search?limit=1000").json()["features"]
    hrefs = [(item["collection"], a["swath:href"]) for item in items for a in item["assets"].values()]
    return {collection for collection, href in hrefs if str(href).startswith(f"s3://{path}")}


def skipped_in(swath):
    return swath.admin.get(f"{swath.url}/api/v1/folders/downloads/skipped").json()["data"]


def test_a_safe_can_be_the_served_folder(downloads):
    swath, _ = downloads
    [collection] = collections_with(swath, "S2")
    assert len(items_of(swath, collection)) == 1
    assert_probes(swath, collection, ANSWERS["s2-l1c-safe"])


def test_products_show_as_they_arrive_and_a_stalled_download_only_when_it_is_whole(downloads):
    swath, folder = downloads
    [archive] = (PRODUCTS / "s2-l1c-zip").glob("*.zip")
    content = archive.read_bytes()
    (folder / archive.name).write_bytes(content[: len(content) // 2])
    for name in ARRIVALS:
        shutil.copytree(PRODUCTS / name, folder / name)
    for name in ARRIVALS:
        [collection] = until(lambda name=name: collections_with(swath, f"downloads/{name}/"))
        assert_probes(swath, collection, ANSWERS[name])
    [failure] = until(lambda: [file for file in skipped_in(swath) if file["failed"]])
    assert failure["file"] == f"s3://downloads/{archive.name}"
    assert not collections_with(swath, f"downloads/{archive.name}")

    with open(folder / archive.name, "ab") as file:
        file.write(content[len(content) // 2 :])
    shutil.rmtree(folder / "s2-l2a-safe-n0400")
    [collection] = until(lambda: collections_with(swath, f"downloads/{archive.name}"))
    assert_probes(swath, collection, ANSWERS["s2-l1c-zip"])
    until(lambda: not collections_with(swath, "downloads/s2-l2a-safe-n0400/"))
    until(lambda: not any(file["failed"] for file in skipped_in(swath)))


def test_a_grib_file_shows_when_its_conversion_has_ended(downloads):
    swath, folder = downloads
    shutil.copytree(PRODUCTS / "grib2-nam-lambert", folder / "nam")
    [collection] = until(lambda: collections_with(swath, "downloads/nam/"))
    [item] = items_of(swath, collection)
    assert item["properties"]["datetime"][:19] == ANSWERS["grib2-nam-lambert"]["datetime"][:19]
    until(lambda: not any("nam/" in file["file"] for file in skipped_in(swath)))


def test_swath_import_shows_a_progress_bar_on_a_terminal(swath):
    reader, terminal = pty.openpty()
    command = [*COMMAND, "import", *PRODUCTS.glob("s2-*"), "--collection", "with-a-bar", "--url", swath.url]
    with subprocess.Popen(command, env=ENVIRONMENT, stdout=terminal, stderr=terminal) as process:
        os.close(terminal)
        shown = b""
        # Linux ends the reading of a closed terminal with an error.
        with pytest.raises(OSError):
            while chunk := os.read(reader, 65536):
                shown += chunk
    os.close(reader)
    assert process.returncode == 0
    assert re.search(r"[█░]{30} \d+%  Reading \d+ of \d+", shown.decode())
    assert re.search(r"Imported 7 items in 1 collection\.\r\n$", shown.decode())
