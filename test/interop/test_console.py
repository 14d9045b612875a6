"""The console in headless Chromium, as a new user meets it."""

import io
import os
import re
import shutil
import subprocess
import sys
from urllib.parse import urlencode

import numpy as np
import pytest
import rasterio
import rasterio.warp
import requests
from harness import CLIENT_ID, CLIENT_SECRET, DATA, Swath, until
from PIL import Image
from playwright.sync_api import expect, sync_playwright

QUIET = ["--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
QUIET += ["--disable-component-update", "--disable-sync"]
RED = "return [1, 0, 0, dataMask]"

expect.set_options(timeout=30_000)


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    with Swath(tmp_path_factory.mktemp("demo"), "--demo", "--bucket", f"data={DATA}") as server:
        server.link = re.search(r"Console +(\S+)", server.process.stdout.readline())[1]
        yield server


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium")
    assert chromium, "these tests need chromium on PATH"
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=QUIET)


@pytest.fixture
def page(browser, demo):
    """Fails the test for an error in the browser's console, or a request to another host."""
    context = browser.new_context(permissions=["clipboard-read", "clipboard-write"])
    page = context.new_page()
    page.errors, page.urls = [], []
    page.on("console", lambda message: message.type == "error" and page.errors.append(message.text))
    page.on("pageerror", lambda error: page.errors.append(str(error)))
    context.on("request", lambda request: page.urls.append(request.url))
    yield page
    context.close()
    assert page.errors == []
    assert [url for url in page.urls if not url.removeprefix("blob:").startswith((demo.url, "data:"))] == []


def button(page, name):
    return page.get_by_role("button", name=name, exact=True)


def centre_of_map(page):
    box = page.get_by_role("application").bounding_box()
    clip = {
        "x": box["x"] + box["width"] / 2 - 80,
        "y": box["y"] + box["height"] / 2 - 80,
        "width": 160,
        "height": 160,
    }
    return np.asarray(Image.open(io.BytesIO(page.screenshot(clip=clip))).convert("RGB"))


def shows_imagery(page):
    return len(np.unique(centre_of_map(page).reshape(-1, 3), axis=0)) > 500


def is_red(page):
    return (centre_of_map(page) == (255, 0, 0)).all()


def write_script(page, text):
    page.get_by_role("textbox", name="Evalscript").click()
    page.keyboard.press("Control+A")
    page.keyboard.insert_text(text)


def log_in(page):
    page.get_by_role("banner").get_by_role("button", name="Log in").click()
    page.get_by_label("Client id").fill(CLIENT_ID)
    page.get_by_label("Client secret").fill(CLIENT_SECRET)
    page.keyboard.press("Enter")
    expect(button(page, "Log out")).to_be_visible()


def test_first_minute(page, demo):
    page.goto(demo.link)
    until(lambda: shows_imagery(page), 60)
    expect(page.locator(".scene img")).to_have_count(5)
    assert "login" not in page.url
    assert (
        requests.post(f"{demo.url}/console/login", json={"code": demo.link.split("=")[1]}).status_code == 401
    )

    button(page, "Script").click()
    expect(page.get_by_role("textbox", name="Evalscript")).to_contain_text("evaluatePixel")
    write_script(page, RED)
    until(lambda: is_red(page), 30)

    write_script(page, "const gain = 3\n\nreturn [gain * B44]")
    expect(page.get_by_role("alert")).to_contain_text(re.compile('line 3.*Did you mean "B04"'))
    expect(page.locator(".cm-line").nth(2).locator(".cm-lintRange-error")).to_have_text("B44")
    assert is_red(page), "the last script that worked stays on the map"

    page.keyboard.press("Control+A")
    page.keyboard.type("return [B04, B0")
    expect(page.get_by_role("textbox", name="Evalscript")).to_have_text("return [B04, B0]")
    expect(page.get_by_role("option", name=re.compile("B08 ?nir"))).to_be_visible()
    page.get_by_label("Examples").select_option(label="NDVI with a colour ramp")
    until(lambda: shows_imagery(page), 30)

    button(page, "Chart an area").click()
    for x, y in [(300, 200), (450, 220), (400, 330), (300, 200)]:
        page.get_by_role("application").click(position={"x": x, "y": y}, delay=30)
    points = page.get_by_label("Time series").get_by_role("button", name=re.compile("2024: NDVI"))
    expect(points.first).to_have_attribute("title", re.compile(r"19 Mar 2024: NDVI 0\.\d+"))
    assert points.count() >= 4
    points.first.click()
    expect(page.get_by_label("Day", exact=True)).to_have_value("2024-03-19")

    until(lambda: "from=2024-03-19" in page.evaluate("location.hash"))
    page.reload()
    expect(page.get_by_text("Live on the map")).to_be_visible()
    expect(page.get_by_label("Day", exact=True)).to_have_value("2024-03-19")


def test_a_script_in_a_link_waits_for_consent(page, demo):
    page.goto(f"{demo.url}/#{urlencode({'collection': 'demo', 'script': RED})}")
    log_in(page)
    until(lambda: shows_imagery(page), 60)
    expect(button(page, "GeoTIFF")).to_be_disabled()
    assert [url for url in page.urls if re.search("/process|/check", url)] == []
    button(page, "Run this script").click()
    until(lambda: is_red(page), 30)


def test_search_and_pixel_values_need_no_login_and_no_mouse(page, demo):
    page.set_viewport_size({"width": 390, "height": 760})
    page.goto(demo.url)
    until(lambda: shows_imagery(page), 60)
    assert page.evaluate("document.documentElement.scrollWidth") == 390
    page.get_by_label("CQL2").fill("id LIKE '%-05-%' OR id LIKE '%-03-%'")
    page.keyboard.press("Enter")
    expect(page.locator(".scene strong")).to_have_text(["18 May 2024", "19 Mar 2024"])
    page.get_by_label("To", exact=True).fill("2024-04-01")
    expect(page.locator(".scene strong")).to_have_text(["19 Mar 2024"])

    page.get_by_role("application").press("Enter")
    card = page.get_by_label("Pixel values")
    shown = float(card.get_by_role("row", name="B08").get_by_role("cell").inner_text())
    latitude, longitude = map(float, card.get_by_role("heading").inner_text().split(","))
    asset = requests.get(f"{demo.url}/stac/collections/demo/items/valley-2024-03-19").json()["assets"]["B08"]
    with rasterio.open(io.BytesIO(requests.get(asset["href"]).content)) as image:
        [x], [y] = rasterio.warp.transform("EPSG:4326", image.crs, [longitude], [latitude])
        # The heading is rounded to a metre, which may cross into the next pixel.
        near = image.sample([(x + dx, y + dy) for dx in (-1, 1) for dy in (-1, 1)])
        assert round(shown * 10_000) in [value for [value] in near]


def test_download_copy_and_save(page, demo, tmp_path):
    page.goto(f"{demo.url}/#tab=Script")
    log_in(page)
    write_script(page, '// It\'s """ \\ $HOME\nreturn [3 * B04, 3 * B03, 3 * B02] // "')
    expect(page.get_by_text("Live on the map")).to_be_visible()
    with page.expect_download() as download:
        button(page, "GeoTIFF").click()
    expected = download.value.path().read_bytes()
    with rasterio.open(io.BytesIO(expected)) as image:
        assert (image.count, image.crs.to_epsg()) == (3, 3857) and image.read().std() > 10

    environment = {**os.environ, "SWATH_CLIENT_ID": CLIENT_ID, "SWATH_CLIENT_SECRET": CLIENT_SECRET}
    for name, interpreter in [("Copy curl", "sh"), ("Copy Python", sys.executable)]:
        button(page, name).click()
        code = page.evaluate("navigator.clipboard.readText()")
        subprocess.run([interpreter, "-c", code], cwd=tmp_path, env=environment, check=True)
        assert (tmp_path / "swath.tif").read_bytes() == expected
        (tmp_path / "swath.tif").unlink()

    title = "<img src=x onerror=alert(1)>"
    button(page, "Save as layer").click()
    page.get_by_label("Title").fill(title)
    button(page, "Save").click()
    expect(page.get_by_role("heading", name=f"Open “{title}” in a GIS")).to_be_visible()
    button(page, "Create a map key").click()
    tilejson = page.get_by_label("TileJSON").input_value()
    assert requests.get(tilejson).json()["name"] == title
    button(page, "Revoke").click()
    expect(page.get_by_text("The key is revoked.")).to_be_visible()
    assert requests.get(tilejson).status_code == 401


def test_activity_shows_progress_and_causes(page, demo):
    byoc = f"{demo.url}/api/v1/byoc/collections"
    collection = demo.admin.post(byoc, json={"name": "Islands", "s3Bucket": "data"}).json()["data"]["id"]
    for path in ["scenes/dem/cop-dem-glo-30_sao-tome/(BAND).tif", "missing/(BAND).tif"]:
        demo.admin.post(f"{byoc}/{collection}/tiles", json={"path": path}).raise_for_status()
    products = [{"item_type": "demo", "item_ids": ["valley-2024-03-19"], "product_bundle": "all"}]
    order = demo.admin.post(
        f"{demo.url}/compute/ops/orders/v2", json={"name": "Spring", "products": products}
    )
    assert order.ok, order.text

    page.goto(f"{demo.url}/#tab=Activity")
    log_in(page)
    row = page.get_by_role("listitem").filter(has_text="Islands")
    expect(row).to_contain_text("1 of 2 tiles, 1 failed")
    expect(row.locator(".problem")).to_contain_text("missing/")
    expect(page.get_by_role("listitem").filter(has_text="Spring")).to_contain_text("success")
    expect(page.get_by_text("This account has no limits.")).to_be_visible()
    expect(page.get_by_role("alert")).to_have_count(0)
