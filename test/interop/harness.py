"""Starts the real `swath` command on loopback, for the tests that drive it with outside clients."""

import os
import re
import subprocess
import time
import uuid
from pathlib import Path
from urllib.parse import urlsplit

import requests

ROOT = Path(__file__).parents[2]
DATA = Path(os.environ.get("SWATH_TEST_DATA") or ROOT.parent / "shared" / "data").resolve()
POSTGRES_URL = os.environ.get("SWATH_TEST_DATABASE_URL")
CLIENT_ID, CLIENT_SECRET = "test-admin", "test-admin-secret"
COMMAND = ["node", str(ROOT / "dist" / "cli" / "main.js")]
ENVIRONMENT = {
    "PATH": os.environ["PATH"],
    "SWATH_CLIENT_ID": CLIENT_ID,
    "SWATH_CLIENT_SECRET": CLIENT_SECRET,
    "SWATH_SECRET_KEY": "test-secret-key",
    "SWATH_LOG_LEVEL": "error",
    "AWS_EC2_METADATA_DISABLED": "true",
}


def unique(prefix):
    return f"{prefix}-{uuid.uuid4().hex[:8]}"


def until(probe, seconds=120):
    """Polls until `probe` gives something truthy, and gives that."""
    deadline = time.monotonic() + seconds
    while not (result := probe()):
        assert time.monotonic() < deadline, f"still waiting after {seconds} s"
        time.sleep(0.1)
    return result


class Swath:
    """A server with a database of its own. As a context manager, it stops at the end."""

    def __init__(self, data_folder, *arguments, restore=None, database_url=None):
        self.database = unique("swath-test").replace("-", "_") if POSTGRES_URL and not database_url else None
        if database_url:
            arguments = [*arguments, "--database-url", database_url]
        if self.database:
            self._sql(f"create database {self.database}")
            self.database_url = urlsplit(POSTGRES_URL)._replace(path=f"/{self.database}").geturl()
            if restore:
                subprocess.run(["pg_restore", "--dbname", self.database_url, restore], check=True)
            arguments = [*arguments, "--database-url", self.database_url]
        command = [*COMMAND, "serve", "--port", "0", "--data", data_folder, *arguments]
        self.process = subprocess.Popen(command, env=ENVIRONMENT, stdout=subprocess.PIPE, text=True)
        self.output = ""
        while not (ready := re.search(r"Swath is ready at (\S+)", self.output)):
            line = self.process.stdout.readline()
            assert line, f"swath did not start: {self.output}"
            self.output += line
        self.url = ready[1]
        self.admin = self.log_in(CLIENT_ID, CLIENT_SECRET)

    def log_in(self, client_id, client_secret):
        """A requests session that carries a token."""
        form = {"grant_type": "client_credentials", "client_id": client_id, "client_secret": client_secret}
        session = requests.Session()
        token = requests.post(f"{self.url}/oauth/token", data=form).json()["access_token"]
        session.headers["Authorization"] = f"Bearer {token}"
        return session

    def config(self, client_id=CLIENT_ID, client_secret=CLIENT_SECRET):
        """Settings for sentinelhub-py."""
        from sentinelhub import SHConfig

        return SHConfig(
            use_defaults=True,
            sh_base_url=self.url,
            sh_token_url=f"{self.url}/oauth/token",
            sh_client_id=client_id,
            sh_client_secret=client_secret,
            max_download_attempts=1,
        )

    def run(self, *arguments, check=True):
        """Runs a client command, such as `import`, against this server."""
        environment = {**ENVIRONMENT, "SWATH_URL": self.url}
        result = subprocess.run([*COMMAND, *arguments], env=environment, capture_output=True, text=True)
        assert not check or result.returncode == 0, result.stdout + result.stderr
        return result

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.terminate()
        self.process.communicate(timeout=60)
        if self.database:
            self._sql(f"drop database {self.database} with (force)")

    @staticmethod
    def _sql(statement):
        subprocess.run(["psql", "--quiet", POSTGRES_URL, "--command", statement], check=True)
