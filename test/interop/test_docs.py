"""Runs the requests that the README and docs/ show, in the order in which a page gives them."""

import re
import shutil
import subprocess
import time
from types import SimpleNamespace

import pytest
from harness import CLIENT_ID, CLIENT_SECRET, COMMAND, DATA, ENVIRONMENT, ROOT, Swath
from scenes import BOLZANO
from sentinelhub.api.batch import utils

# The guide to a local copy calls an outside catalog. test_dataimport.py takes its steps on a second server.
PAGES = [page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))] if page.stem != "local-copy"]
PRELUDE = f"""set -eo pipefail
curl() {{ command curl --silent --show-error --fail-with-body --noproxy '*' "$@"; }}
swath() {{ {" ".join(COMMAND)} "$@"; }}
"""


def examples_in(page):
    blocks = re.findall(r"^```(sh|python)\n(.*?)^```", page.read_text(), re.M | re.S)
    requests = re.compile(r"\bcurl |^swath accounts", re.M)
    return [(kind, code) for kind, code in blocks if kind == "python" or requests.search(code)]


@pytest.fixture(scope="module")
def manual(tmp_path_factory):
    """A server with the buckets and collections that the pages speak of."""
    folder = tmp_path_factory.mktemp("manual")
    shutil.copytree(BOLZANO, folder / "imagery" / "2022-06-12")
    shutil.copytree(DATA / "zarr" / "mur_sst_v2.zarr", folder / "imagery" / "sst.zarr")
    buckets = [flag for name in ("imagery", "results") for flag in ("--bucket", f"{name}={folder / name}")]
    with Swath(folder / "data", DATA / "scenes", "--demo", *buckets) as server:
        yield server


@pytest.mark.parametrize("page", [page for page in PAGES if examples_in(page)], ids=lambda page: page.name)
def test_the_examples_run(manual, page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("SWATH_CLIENT_ID", CLIENT_ID)
    monkeypatch.setenv("SWATH_CLIENT_SECRET", CLIENT_SECRET)
    # The client would wait a minute between looks at a batch job.
    monkeypatch.setattr(utils, "time", SimpleNamespace(sleep=lambda _: time.sleep(0.2)))
    token = manual.admin.headers["Authorization"].split()[1]
    key = manual.admin.post(f"{manual.url}/api/v1/accounts/admin/credentials", json={"kind": "key"}).json()
    product = {"item_type": "demo", "item_ids": ["valley-2024-07-17"], "product_bundle": "all"}
    bounds = {"bbox": [15.8, 46.35, 15.81, 46.36]}
    names = {
        "config": manual.config(),
        "KEY": key["apiKey"],
        "request": {"name": "example", "products": [product]},
        "process_request": {
            "input": {"bounds": bounds, "data": [{"type": "demo"}]},
            "evalscript": "return [B04]",
        },
    }
    for kind, code in examples_in(page):
        code = code.replace("http://127.0.0.1:8080", manual.url)
        assert not re.search(r"https?://(?!127\.0\.0\.1)", code), "An example may call only this server."
        if kind == "python":
            exec(code, names)
        else:
            environment = {**ENVIRONMENT, "SWATH_URL": manual.url, "TOKEN": token}
            result = subprocess.run(["bash", "-c", PRELUDE + code], env=environment, capture_output=True)
            assert result.returncode == 0, (code, result.stdout[-1000:], result.stderr)


def test_links_lead_somewhere():
    for page in [*PAGES, ROOT / "docs" / "local-copy.md"]:
        for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / path if path else page
            assert target.exists(), (page.name, path)
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text(), re.M)
                slugs = [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
                assert anchor in slugs, (page.name, path, anchor)
