"""Installed outside the checkout, the package runs a spec. Nothing is downloaded."""

import json
import os
import shutil
import subprocess
import sys

import pytest

from tests.support import ROOT

PIP, OFFLINE = (
    [sys.executable, "-m", "pip"],
    ["--quiet", "--no-deps", "--no-index", "--no-build-isolation"],
)


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_copy_runs(tmp_path, source):
    copy, target = tmp_path / "copy", tmp_path / "installed"
    shutil.copytree(
        ROOT / "clusterinf", copy / "clusterinf", ignore=shutil.ignore_patterns("__pycache__")
    )
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, copy)
    if source == "wheel":
        subprocess.run([*PIP, "wheel", *OFFLINE, "--wheel-dir", tmp_path, copy], check=True)
        (package,) = tmp_path.glob("*.whl")
    else:
        if not shutil.which("git"):
            pytest.skip("needs git")
        author = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
        for arguments in (["init", "-q"], ["add", "."], [*author, "commit", "-qm", "Copy"]):
            subprocess.run(["git", *arguments], cwd=copy, check=True)
        package = f"git+{copy.as_uri()}"
    subprocess.run([*PIP, "install", *OFFLINE, "--target", target, package], check=True)
    outside = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(target)}, "check": True}
    where = [sys.executable, "-c", "import clusterinf; print(clusterinf.__file__)"]
    assert subprocess.run(where, capture_output=True, text=True, **outside).stdout.startswith(
        str(target)
    )
    subprocess.run(
        [target / "bin/clusterinf", "run", ROOT / "configs/iv.yaml", "--quiet"], **outside
    )
    assert (
        json.loads((tmp_path / "results/iv/results.json").read_text())["models"][0]["n_obs"] == 96
    )
