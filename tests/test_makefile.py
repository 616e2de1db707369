"""The Makefile's list of targets, and its choice of environment."""

import os
import re
import subprocess
import sys

import pytest
from conftest import ROOT


def make(*words, **variables):
    plain = {k: v for k, v in os.environ.items() if not k.startswith(("MAKE", "MFLAGS", "CONDA"))}
    done = subprocess.run(
        ["make", *words], cwd=ROOT, env=plain | variables, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_make_alone_lists_every_target():
    targets = re.findall(r"^([a-z][a-z-]*):(?!=)", (ROOT / "Makefile").read_text(), re.MULTILINE)
    assert "figures" in targets
    assert [line.split()[1] for line in make().splitlines()] == targets


@pytest.mark.parametrize(("flags", "ours"), [("", True), ("-S", False)])
def test_a_conda_environment_is_used_only_if_it_is_ours(tmp_path, flags, ours):
    """With -S, this Python sees none of its packages, as an unrelated environment would not."""
    python = tmp_path / "my envs/fh/bin/python"
    python.parent.mkdir(parents=True)
    python.write_text(f'#!/bin/sh\nexec "{sys.executable}" {flags} "$@"\n')
    python.chmod(0o755)
    lines = make("--dry-run", "check", CONDA_PREFIX=str(python.parents[1]), CONDA_DEFAULT_ENV="fh")
    assert ("CONDA_PREFIX" in lines) == ours and (".venv/bin/python" in lines) != ours
    assert not (ours and "install" in lines)
