"""Threads under a container's quota, and after a fork."""

import os
import subprocess
import sys

import pytest
import torch

from hf_ciqa.models import cores


@pytest.fixture
def container(tmp_path, monkeypatch):
    def container(own, files):
        for name, content in (files | {"own": own}).items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(content)
        cores.cpu_quota.cache_clear()

    monkeypatch.setattr(cores, "_CGROUPS", tmp_path)
    monkeypatch.setattr(cores, "_OWN_CGROUPS", tmp_path / "own")
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    for name in ("OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        monkeypatch.delenv(name, raising=False)
    yield container
    cores.cpu_quota.cache_clear()


@pytest.mark.parametrize(
    ("own", "files", "expected"),
    [
        ("0::/", {"cpu.max": "250000 100000"}, 3),
        ("0::/", {"cpu.max": "max 100000"}, 64),
        ("0::/pod/job", {"pod/cpu.max": "50000 100000", "pod/job/cpu.max": "400000 100000"}, 1),
        ("2:cpu,cpuacct:/docker/1", {"cpu/cpu.cfs_quota_us": "200000", "cpu/cpu.cfs_period_us": "100000"}, 2),
        ("1:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 64),
        ("nonsense", {}, 64),
    ],
)
def test_the_quota_limits_the_threads(own, files, expected, container):
    container(own, files)
    assert cores.thread_count() == expected


def test_torch_keeps_to_the_quota_unless_a_count_is_named(container, monkeypatch):
    container("0::/", {"cpu.max": "200000 100000"})
    monkeypatch.setattr(torch, "get_num_threads", lambda: 64)
    monkeypatch.setattr(torch, "set_num_threads", (counts := []).append)
    cores.configure_torch_threads()
    monkeypatch.setenv("OMP_NUM_THREADS", "8")
    cores.configure_torch_threads()
    assert counts == [2]


MAPPED = """
import sys
import datasets, hf_ciqa, numpy as np, torch

scorer = hf_ciqa.pipeline(sys.argv[1], device="cpu")
torch.set_num_threads(2)
picture = lambda seed: np.random.default_rng(seed).integers(0, 256, (300, 300, 3), np.uint8)
expected = [scorer(picture(seed))["score"] for seed in range(4)]
rows = datasets.Dataset.from_dict({"seed": range(4)}).map(lambda row: scorer(picture(row["seed"])), num_proc=2)
assert np.allclose(list(rows["score"]), expected, atol=1e-4) and torch.get_num_threads() == 2
"""


@pytest.mark.slow
def test_a_dataset_is_mapped_by_forked_processes(tiny_checkpoints):
    command = [sys.executable, "-c", MAPPED, tiny_checkpoints["liqe"]]
    subprocess.run(command, env=os.environ | {"OMP_NUM_THREADS": "2"}, timeout=600, check=True)
