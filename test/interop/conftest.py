import os
import subprocess

import pytest
from harness import DATA, ROOT, Swath

os.environ.update(
    OAUTHLIB_INSECURE_TRANSPORT="1",
    AWS_EC2_METADATA_DISABLED="true",
    PROJ_NETWORK="OFF",
    NO_PROXY="127.0.0.1,localhost",
)


def pytest_sessionstart():
    if not (DATA / "scenes").is_dir():
        pytest.exit(f"No sample data in {DATA}. Set SWATH_TEST_DATA to its folder.", returncode=1)
    subprocess.run(["node", "scripts/build.js"], cwd=ROOT, check=True)


@pytest.fixture(scope="session")
def scratch(tmp_path_factory):
    """The folder behind the bucket `scratch`."""
    return tmp_path_factory.mktemp("scratch")


@pytest.fixture(scope="session")
def swath(tmp_path_factory, scratch):
    """The server that all tests share. The bucket `data` holds the sample data: never write to it."""
    buckets = ["--bucket", f"data={DATA}", "--bucket", f"scratch={scratch}"]
    with Swath(tmp_path_factory.mktemp("swath"), *buckets, "--allow-host", "127.0.0.1") as server:
        yield server
