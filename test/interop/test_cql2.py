"""The OGC's CQL2 test suite, through /search."""

import csv
import json
import subprocess

import pytest
from harness import DATA, ROOT, unique

SUITE = DATA / "cql2"
# The published count of each is 2, which the suite's own data contradicts.
CORRECTED = {
    "ACCENTI(name) LIKE accenti('Ch%')": 3,
    "ACCENTI(CASEI(name)) LIKE accenti(casei('Chiș%'))": 1,
    "ACCENTI(CASEI(name)) LIKE accenti(casei('cHis%'))": 1,
}

COMPARE_TREES = """
import { readFileSync } from 'node:fs'
import { isDeepStrictEqual } from 'node:util'
import { parseCql2Json, parseCql2Text } from './dist/engine/cql2/index.js'
const examples = JSON.parse(readFileSync(process.argv[1]))
const same = ({ text, json }) => isDeepStrictEqual(parseCql2Text(text), parseCql2Json(json))
console.log(JSON.stringify(Object.fromEntries(examples.map((example) => [example.name, same(example)]))))
"""


@pytest.fixture(scope="module")
def layers(swath):
    """Collection ids by the name of the layer."""
    ids = {path.stem: unique(path.stem) for path in SUITE.glob("*.geojson")}
    for layer, collection in ids.items():
        items = json.loads((SUITE / f"{layer}.geojson").read_text())["features"]
        for item in items:
            item["id"] = str(item["id"])
            item["properties"]["datetime"] = "2020-01-01T00:00:00Z"
        collections = f"{swath.url}/stac/collections"
        swath.admin.post(collections, json={"id": collection}).raise_for_status()
        swath.admin.post(f"{collections}/{collection}/bulk_items", json={"items": items}).raise_for_status()
    return ids


def test_every_predicate_gives_its_count(swath, layers):
    with open(SUITE / "predicates.tsv") as file:
        rows = list(csv.DictReader(file, delimiter="\t", quoting=csv.QUOTE_NONE))
    wrong = []
    for row in rows:
        predicate = row["predicate"]
        request = {"collections": [layers[row["layer"]]], "filter": predicate, "limit": 1}
        page = swath.admin.post(f"{swath.url}/stac/search", json=request).json()
        found = page.get("numberMatched", page)
        if found != CORRECTED.get(predicate, int(row["expected_count"])):
            wrong.append(f"{predicate}: {found}, not {row['expected_count']}")
    assert (len(rows), wrong) == (264, [])


def test_text_and_json_examples_parse_alike():
    command = ["node", "--input-type=module", "--eval", COMPARE_TREES, SUITE / "examples.json"]
    same = json.loads(subprocess.check_output(command, cwd=ROOT))
    assert (len(same), [name for name in same if not same[name]]) == (120, [])
