"""What a user gets from a wheel or a git URL, away from the checkout."""

import os
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

from support.paths import ROOT

PACKAGES = ("agents", "market", "runs", "scenarios")
PIP = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"]
OFFLINE = ["--no-deps", "--no-build-isolation", "--no-index"]


def call(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done


def files_in(folder):
    paths = [path for name in PACKAGES for path in (folder / name).rglob("*") if path.is_file()]
    return {p.relative_to(folder): p.read_bytes() for p in paths if "__pycache__" not in p.parts}


@pytest.fixture
def source(tmp_path):
    for name in PACKAGES:
        shutil.copytree(ROOT / name, f"source/{name}", ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", ".gitignore"):
        shutil.copy(ROOT / name, "source")
    return tmp_path / "source"


def test_the_wheel_is_whole_and_runs_beside_an_unrelated_agents_module(source, tmp_path):
    call(*PIP, "wheel", *OFFLINE, "--wheel-dir", "wheels", source)
    call(*PIP, "install", *OFFLINE, "--target", "site", *Path("wheels").glob("*.whl"))
    assert files_in(Path("site/gridpact")) == files_in(ROOT)

    # With -S the dependencies are found, but the editable install of the checkout is not.
    paths = os.pathsep.join([str(tmp_path / "site"), sysconfig.get_path("purelib")])
    command = [sys.executable, "-S", "-m", "gridpact.runs", "run"]
    options = {"cwd": "empty", "env": os.environ | {"PYTHONPATH": paths}}
    Path("empty").mkdir()
    first = call(*command, **options)
    assert "Compiling" in first.stderr and "Converged" in first.stdout
    Path("empty/agents.py").write_text("raise RuntimeError('this is not gridpact')")
    second = call(*command, **options)
    assert "Compiling" not in second.stderr
    assert second.stdout == first.stdout.replace("out/paper", "out/paper-2")


@pytest.mark.skipif(not shutil.which("git"), reason="git is not installed")
def test_a_git_url_installs_the_same_files(source):
    git = ["git", "-C", source, "-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for step in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "Copy"]):
        call(*git, *step)
    call(*PIP, "install", *OFFLINE, "--target", "site", f"git+{source.as_uri()}")
    assert files_in(Path("site/gridpact")) == files_in(ROOT)
    assert list(Path("site").glob("*/gridpact*"))
