"""Schemathesis makes requests from the OpenAPI description, and holds the answers against it."""

import os
import subprocess
import sys

import pytest

import rydlab
from tests.app.protocol.served import TOKEN, next_block, served

CONFIGURATION = """
[parameters]
block_id = "{block_id}"
"""


@pytest.mark.parametrize("choice", ["--exclude-operation-id", "--include-operation-id"], ids=["data", "orders"])
def test_the_server_keeps_to_its_description(tmp_path, choice):
    """Orders come apart, or an abort would leave nothing to try. For that reason the block is real, too."""
    with served(tmp_path / "run.h5") as lab:
        (tmp_path / "schemathesis.toml").write_text(CONFIGURATION.format(block_id=next_block(lab)["id"]))
        command = [sys.executable, "-m", "schemathesis.cli", "run", f"{lab.base_url}/openapi.json", choice, "steer"]
        command += ["--header", f"Authorization: Bearer {TOKEN}", "--seed", "1", "--max-examples", "15"]
        command += ["--phases", "coverage,fuzzing", "--generation-database", "none", "--suppress-health-check", "all"]
        # No schema can say which shape the present block needs, so data that fit it are rightly refused.
        command += ["--checks", "all", "--exclude-checks", "positive_data_acceptance"]
        environment = os.environ | {"NO_PROXY": "*", "no_proxy": "*"}
        done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, encoding="utf-8")
    assert done.returncode == 0, done.stdout + done.stderr
    assert f"Tested: {6 if 'exclude' in choice else 1}" in done.stdout
    assert rydlab.open_run(tmp_path / "run.h5").total_shots == 0
