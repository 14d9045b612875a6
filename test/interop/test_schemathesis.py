"""Generated requests, well-formed and not, to every route of the OpenAPI document."""

import subprocess
import sys
from pathlib import Path

from harness import Swath


def test_no_request_gets_a_server_error(tmp_path):
    # A server of its own, which may call no host, and whose one bucket is an empty folder.
    with Swath(tmp_path / "data", "--demo", "--bucket", f"scratch={tmp_path / 'scratch'}") as swath:
        byoc = {"name": "fuzzed", "s3Bucket": "scratch"}
        collection = swath.admin.post(f"{swath.url}/api/v1/byoc/collections", json=byoc).json()["data"]["id"]
        # Real ids take the requests past the first 404.
        (tmp_path / "schemathesis.toml").write_text(f"""
            [[operations]]
            include-path-regex = "^/(stac|api/v1/catalog|compute)"
            parameters = {{ "path.collectionId" = "demo", "path.itemId" = "valley-2024-07-17" }}
            [[operations]]
            include-path-regex = "^/api/v1/byoc"
            parameters = {{ "path.collectionId" = "{collection}" }}
        """)
        command = [
            Path(sys.executable).with_name("schemathesis"),
            *["run", f"{swath.url}/openapi.json", "--checks", "not_a_server_error", "--seed", "1"],
            *["--header", f"Authorization: {swath.admin.headers['Authorization']}", "--workers", "2"],
            *["--phases", "fuzzing", "--max-examples", "20", "--suppress-health-check", "all"],
            *["--exclude-operation-id-regex", "^delete.*collections_collectionId$", "--max-redirects", "0"],
        ]
        result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        report = "\n".join(line[:300] for line in result.stdout.split("= WARNINGS =")[0].splitlines())
        assert result.returncode == 0, report + result.stderr
