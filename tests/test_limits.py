"""Memory and cores under the limits of a container or a Slurm job, on a made-up file system."""

import os

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from bayes_ssf import threads
from bayes_ssf.data.room import available_bytes
from bayes_ssf.inference.search import optima
from bayes_ssf.threads import n_cores
from tests.helpers import fixes

VERSION_2 = {
    "proc/self/cgroup": "0::/job/step",
    "sys/fs/cgroup/job/memory.max": "5000",
    "sys/fs/cgroup/job/memory.stat": "anon 1000\nfile 3000",
    "sys/fs/cgroup/job/cpu.max": "250000 100000",
    "sys/fs/cgroup/job/step/memory.max": "max",
    "sys/fs/cgroup/job/step/cpu.max": "max 100000",
}
VERSION_1 = {
    "proc/self/cgroup": "4:memory:/job\n2:cpu,cpuacct:/docker/abc\n0::/",
    "sys/fs/cgroup/memory/memory.limit_in_bytes": "9223372036854771712",
    "sys/fs/cgroup/memory/job/memory.limit_in_bytes": "5000",
    "sys/fs/cgroup/memory/job/memory.stat": "cache 3000\ntotal_rss 1000",
    "sys/fs/cgroup/cpu/cpu.cfs_quota_us": "300000",
    "sys/fs/cgroup/cpu/cpu.cfs_period_us": "100000",
}


@pytest.fixture(autouse=True)
def large_machine(monkeypatch, tmp_path):
    monkeypatch.setattr(threads, "_ROOT", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    for name in [name for name in os.environ if name.startswith("SLURM_")]:
        monkeypatch.delenv(name)


@pytest.mark.parametrize("files", [VERSION_1, VERSION_2])
def test_control_groups(tmp_path, files):
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert (threads.n_cores(), available_bytes()) == (3, 4000)


@pytest.mark.parametrize("memory", [("SLURM_MEM_PER_NODE", "4"), ("SLURM_MEM_PER_CPU", "1")])
def test_slurm(monkeypatch, memory):
    assert threads.n_cores() == 64 and available_bytes() > 4 * 2**20
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "4")
    monkeypatch.setenv(*memory)
    assert threads.n_cores() == 4 and available_bytes() <= 4 * 2**20


def test_cores_limits_the_threads_of_a_command(run, tmp_path, monkeypatch, all_cores):
    seen, real = [], optima.thread_map

    def watched(*arguments, **options):
        seen.append({n_cores(), *(each["num_threads"] for each in threadpool_info())})
        return real(*arguments, **options)

    monkeypatch.setattr(optima, "thread_map", watched)
    fixes(100).to_csv(tmp_path / "track.csv")
    before, fit = n_cores(), ("fit", tmp_path / "track.csv", "--method", "em", "--no-report", "--out", tmp_path)
    with threadpool_limits(2):
        assert run(*fit, "--cores", 1)[0] == 0 and set.union(*seen) == {1} and n_cores() == before
    assert "--cores must be a whole number" in run(*fit, "--cores", 0)[1]
