"""Runs a Batch V1 job with sentinelhub 3.11.1 and prints what it saw. test_batch.py starts it."""

import json
import sys
import time
from types import SimpleNamespace

import sentinelhub as sh
from sentinelhub.api.batch import utils

# The monitors refuse to poll more than once a minute.
utils.time = SimpleNamespace(sleep=lambda _: time.sleep(0.2))

given = json.load(sys.stdin)
config = sh.SHConfig(use_defaults=True, **given["config"])
batch = sh.SentinelHubBatch(config=config)

collection = batch.create_collection({"name": "before", "s3Bucket": "scratch"})
batch.update_collection({**collection, "name": "after"})
output = batch.output(default_tile_path=given["path"], cog_output=True, collection_id=collection["id"])
job = batch.create(given["request"], batch.tiling_grid(1, 10, buffer=(8, 4)), output=output)
batch.update_request(job, description="alps")
batch.start_analysis(job)
analysed = sh.monitor_batch_analysis(job, config=config)
boxes = sh.BatchSplitter(batch_request=analysed, config=config).get_bbox_list()
batch.start_job(job)
tiles = sh.monitor_batch_job(job, config=config)[sh.BatchTileStatus.PROCESSED]

unwanted = batch.create(given["request"], batch.tiling_grid(0, 60), bucket_name="scratch")
batch.cancel_job(unwanted)
canceled = batch.get_latest_request().status.value
batch.delete_request(unwanted)

seen = {
    "version": sh.__version__,
    "statuses": [analysed.status.value, next(batch.iter_requests(search="alps")).status.value, canceled],
    "boxes": {
        batch.get_tile(job, tile["id"])["name"]: list(box) for tile, box in zip(tiles, boxes, strict=True)
    },
    "grids": [grid["id"] for grid in batch.iter_tiling_grids(count=4)],
    "collection": batch.get_collection(collection["id"]),
}
json.dump(seen, sys.stdout)
