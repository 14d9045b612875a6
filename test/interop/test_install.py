"""The package as others get it: installed into an empty folder, it serves the demo."""

import os
import re
import subprocess

import pytest
from harness import ROOT
from PIL import Image


def npm(*arguments, cwd):
    result = subprocess.run(["npm", *arguments], cwd=cwd, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    return result.stdout


@pytest.mark.parametrize("source", ["pack", "git"])
def test_the_installed_command_serves_the_demo(source, tmp_path):
    if source == "pack":
        # Its scripts would rebuild dist/ under the other tests' servers.
        packed = npm("pack", "--silent", "--ignore-scripts", "--pack-destination", tmp_path, cwd=ROOT)
        package = tmp_path / packed.split()[-1]
    else:
        package = f"git+file://{ROOT}"
    (tmp_path / "package.json").write_text("{}")
    npm("install", "--no-audit", "--no-fund", "--prefer-offline", package, cwd=tmp_path)

    command = [tmp_path / "node_modules" / ".bin" / "swath", "serve", "--demo", "--port", "0"]
    environment = {"PATH": os.environ["PATH"], "SWATH_LOG_LEVEL": "error"}
    with subprocess.Popen(
        command, cwd=tmp_path, env=environment, stdout=subprocess.PIPE, text=True
    ) as server:
        try:
            output = ""
            while not (printed := re.search(r"^curl .*^}'$", output, re.M | re.S)):
                output += server.stdout.readline() or pytest.fail(output)
            subprocess.run(printed[0], shell=True, cwd=tmp_path, check=True, capture_output=True)
        finally:
            server.terminate()
    assert Image.open(tmp_path / "demo.png").size == (1024, 1024)
