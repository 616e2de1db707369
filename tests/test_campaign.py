"""Campaigns on a real local cluster."""

import os
import signal
import subprocess
import sys
import time
from contextlib import suppress

import pandas as pd
import psutil
import pytest

import fh
from fh.campaign.config import read_config
from fh.campaign.ledger import Ledger
from fh.inference.stored import child_seed
from fh.inference.vetting import QUICK

CONFIG = """seed = 7
count = 14
out = "out"
inject = "binary"
snr = [0, 6]

[search]
n_live = 200

[data]
tables = "tables.h5"
"""


@pytest.fixture
def config(quiet, tmp_path):
    quiet.save(tmp_path / "tables.h5")
    (tmp_path / "c.toml").write_text(CONFIG)
    return tmp_path / "c.toml"


def wait_for_rows(path, n, process):
    while not path.exists() or path.read_text().count("\n") <= n:
        assert process.poll() is None
        time.sleep(0.02)


@pytest.mark.slow
def test_killing_a_worker_and_then_the_client_loses_and_repeats_nothing(config):
    table = config.parent / "out/results.csv"
    command = [sys.executable, "-m", "fh", "campaign", config, "--workers", "2", "--quiet"]
    process = subprocess.Popen(command, start_new_session=True)
    try:
        wait_for_rows(table, 2, process)
        children = psutil.Process(process.pid).children()
        next(child for child in children if "spawn_main" in " ".join(child.cmdline())).kill()
        wait_for_rows(table, 6, process)
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()
    before = pd.read_csv(table, index_col="index")
    with open(table, "a") as file:
        file.write("13,done,6.0,1.2")  # a row that the kill tore

    tables, plan, options = read_config(config)
    frame = fh.run_campaign(tables, plan, **options, workers=1)
    assert 6 <= len(before) < 14 and (frame.status == "done").all()
    assert sorted(pd.read_csv(table)["index"]) == list(range(14))
    assert frame.seconds[before.index].equals(before.seconds)  # not computed again
    serial = [plan.run(tables, index)["ln_bayes_factor"] for index in range(14)]
    assert frame.ln_bayes_factor.tolist() == pytest.approx(serial, abs=1e-9)


def test_a_failure_is_recorded_and_the_rest_go_on(quiet, tmp_path):
    from distributed import LocalCluster

    plan = fh.Plan(0, inject="binary", snr=(0, 1e15), search={"n_live": 100})
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp"}
    with LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **options) as cluster:
        cluster_options = {"scheduler": cluster.scheduler_address}
        with pytest.warns(fh.FhWarning, match="1 realizations failed"):
            fh.run_campaign(quiet, plan, 3, tmp_path, **cluster_options)
        with pytest.warns(fh.FhWarning, match="1 realizations failed"):
            frame = fh.run_campaign(quiet, plan, 3, tmp_path, retry_failed=True, **cluster_options)
    assert frame.status.tolist() == ["done", "failed", "done"] and "Error" in frame.message[1]
    with pytest.raises(fh.InputError, match="campaign with another seed"):
        fh.run_campaign(quiet, fh.Plan(1), 3, tmp_path)


def test_two_clients_cannot_share_a_folder(tmp_path):
    first = Ledger(tmp_path, {}, False)
    with pytest.raises(fh.InputError, match="another campaign is writing"):
        Ledger(tmp_path, {}, False)
    first.close()


def test_scrambles_keep_the_data(tables):
    row = fh.Plan(0, kind="phase", search={"n_live": 200}).run(tables, 3)
    shifts = fh.scramble(tables, "phase", child_seed(0, 3, 1))
    expected = fh.search(tables, child_seed(0, 3, 2), **QUICK | {"n_live": 200}, **shifts)
    assert row["ln_bayes_factor"] == expected.ln_bayes_factor


@pytest.mark.parametrize(
    "encode",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.replace("\n", "\r\n\r\n").encode("utf-16"),
        lambda text: text.replace("seed", "Seed").replace("binary", "BINARY").encode(),
        lambda text: f"Detection run\n{text}".encode(),
    ],
)
def test_config_as_people_save_it(config, encode):
    clean = read_config(config)[1:]
    config.write_bytes(encode(CONFIG))
    assert read_config(config)[1:] == clean


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("count", "cuont", "cuont"),
        ("seed = 7", "", "must be given"),
        ("[0, 6]", '"loud"', "wrong type"),
        ('"binary"', '"burst"', "Choose from"),
    ],
)
def test_bad_config(config, old, new, message):
    config.write_text(CONFIG.replace(old, new))
    with pytest.raises(fh.InputError, match=f"c.toml.*{message}"):
        read_config(config)
