"""Small versions of a study that memory cannot hold."""

import sys
import threading
import time
from concurrent.futures import Executor, ThreadPoolExecutor

import numpy as np
import pandas as pd
import psutil
import pytest
from distributed import Client, LocalCluster

import bayes_ssf as ssf
from bayes_ssf.data import on_disk, room
from bayes_ssf.data.choices.selecting import select
from bayes_ssf.inference import pieces
from bayes_ssf.inference.nuts import densities
from tests.animals import layer, patches, wander
from tests.helpers import MOVEMENT

FOREST = patches()
SHORT = {"draws": 40, "tune": 60, "chains": 2, "seed": 1, "n_starts": 3, "progress": False}


def herd():
    tables = [
        wander(700, a, habitat=FOREST, selection=lambda state, t, a=a: state * (1 + a / 4), animal=f"a{a}")
        for a in range(4)
    ]
    steps = ssf.make_steps(ssf.read_track(pd.concat(tables), "metres"))
    choices = ssf.make_choices(steps, {"forest": layer(FOREST)}, n_controls=88)
    return ssf.Model(f"{MOVEMENT} + (forest | animal)", choices)


@pytest.fixture(scope="module", autouse=True)
def in_pieces():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(pieces, "_FEWEST_TO_SPLIT", 0)
        yield


@pytest.fixture(scope="module")
def in_memory(in_pieces):
    post = ssf.sample(herd(), **SHORT)
    assert post.idata["sample_stats"].attrs["likelihood"] == "expansion"
    return post


@pytest.fixture
def no_room(monkeypatch):
    monkeypatch.setattr(room, "is_comfortable", lambda n_bytes: False)
    monkeypatch.setattr(densities, "usable_bytes", lambda: 1000)


def test_controls_on_disk_give_the_same_posterior_and_open_again(in_memory, no_room, tmp_path):
    post = ssf.sample(herd(), **SHORT)
    assert on_disk.is_on_disk(post.model.emission.data) and on_disk.is_on_disk(post.model.choices.offset)
    assert not on_disk.is_on_disk(in_memory.model.emission.data)
    pd.testing.assert_frame_equal(post.summary(), in_memory.summary(), check_exact=True)

    ssf.write_results(post, tmp_path, report=False)
    loaded = ssf.load(tmp_path)
    assert on_disk.is_on_disk(loaded.model.emission.data) and on_disk.is_on_disk(loaded.model.choices.offset)
    np.testing.assert_array_equal(loaded.model.emission.data, in_memory.model.emission.data)


def test_the_exact_sampler_is_refused_when_it_would_read_the_disk_for_every_gradient(no_room):
    with pytest.raises(ssf.FitError, match=r"exact likelihood.*GB of memory.*n_controls="):
        ssf.sample(herd(), exact_likelihood=True, **SHORT)


def test_an_executor_gives_the_same_posterior(in_memory):
    with ThreadPoolExecutor(2) as pool:
        post = ssf.sample(herd(), executor=pool, **SHORT)
    pd.testing.assert_frame_equal(post.summary(), in_memory.summary(), check_exact=True)


class Killing(Executor):
    """Kills a worker just after the third task is sent."""

    def __init__(self, cluster, client):
        self.worker, self.executor, self.n_sent = psutil.Process(cluster.workers[0].pid), client.get_executor(), 0

    def submit(self, *task):
        future = self.executor.submit(*task)
        self.n_sent += 1
        if self.n_sent == 3:
            self.worker.kill()
        return future


@pytest.mark.long
def test_dask_gives_the_same_posterior_even_when_a_worker_is_killed(in_memory):
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster,
        Client(cluster) as client,
    ):
        executor = Killing(cluster, client)
        post = ssf.sample(herd(), executor=executor, **SHORT)
    assert executor.n_sent >= 12 and not executor.worker.is_running()
    pd.testing.assert_frame_equal(post.summary(), in_memory.summary(), check_exact=True)


@pytest.mark.skipif(sys.platform != "linux", reason="other systems count a file's pages in other ways")
def test_an_array_on_disk_does_not_stay_in_memory_and_goes_with_its_last_user():
    def soon(happened):
        return any(happened() or time.sleep(0.05) for _ in range(200))

    process, threads = psutil.Process(), set(threading.enumerate())
    before = process.memory_info().shared
    array = on_disk.empty((25_000_000,))
    array[:] = 3
    assert array.sum() == 75e6 and soon(lambda: process.memory_info().shared < before + 20e6)
    assert (array == 3).all()
    del array
    assert soon(lambda: set(threading.enumerate()) <= threads)


def test_choice_sets_on_disk_are_neither_sent_to_a_worker_nor_copied_into_memory(no_room, all_cores, monkeypatch):
    choices = herd().choices
    monkeypatch.setattr(ssf.Model, "__reduce__", lambda _: pytest.fail("pickled"))
    fits = ssf.fit_each_animal(ssf.Model(MOVEMENT, choices), "em", seed=1, n_starts=1)
    parts = [fit.model.choices for fit in fits.values()] + [select(choices, np.arange(0, 2800, 2))]
    assert len(fits) == 4 and all(on_disk.is_on_disk(part.values["forest"]) for part in parts)
    np.testing.assert_array_equal(parts[-1].values["forest"], choices.values["forest"][::2])
