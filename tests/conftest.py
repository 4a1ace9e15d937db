import importlib
import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings

import bayes_ssf as ssf
from bayes_ssf.cli.app import main

OTHER_SEEDS = Path(__file__).parent / "other_seeds"
if os.environ.get("BAYES_SSF_TEST_SEED") and np.random.default_rng.__name__ == "default_rng":
    importlib.import_module("tests.other_seeds.sitecustomize")
    os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [str(OTHER_SEEDS), os.environ.get("PYTHONPATH")]))

from tests import helpers  # noqa: E402, since it draws numbers as it is imported

os.environ["MPLBACKEND"] = "Agg"
settings.register_profile("seeded", derandomize=True, max_examples=30, deadline=None, database=None)
settings.load_profile("seeded")

CORES = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else set()


def pin_to_own_core():
    """Test workers that each start threads and processes for every core only get in each other's way."""
    if CORES and (worker := os.environ.get("PYTEST_XDIST_WORKER")):
        os.sched_setaffinity(0, {sorted(CORES)[int(worker.removeprefix("gw")) % len(CORES)]})


pin_to_own_core()


@pytest.fixture
def all_cores():
    """For a test that should go through threads and the pool of processes."""
    if CORES:
        os.sched_setaffinity(0, CORES)
    yield
    pin_to_own_core()


@pytest.fixture(scope="session")
def data():
    """The folder of real data, which is other people's and not part of the project."""
    folder = Path(os.environ.get("BAYES_SSF_DATA", helpers.ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("no real data: set BAYES_SSF_DATA")
    return folder.resolve()


@pytest.fixture(scope="session")
def deer(data):
    return ssf.make_steps(ssf.read_track(data / "deer/deer.csv", crs="EPSG:3035"), "6h", "10min", 1000)


@pytest.fixture(scope="session")
def steps():
    return ssf.make_steps(helpers.walk(600), step_unit=100)


@pytest.fixture(scope="session")
def model(steps):
    return ssf.Model(helpers.MOVEMENT, ssf.make_choices(steps))


@pytest.fixture(scope="session")
def mle(model):
    return ssf.fit_em(model, seed=1)


@pytest.fixture(scope="session")
def post(model):
    return ssf.sample(model, draws=500, seed=1, progress=False)


@pytest.fixture
def run(capsys):
    """Run the command in this process. Returns its exit code and all that it printed."""

    def command(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        printed = capsys.readouterr()
        return stop.value.code, printed.out + printed.err

    return command


@pytest.fixture(scope="session")
def habitat_post():
    """Selection of a class and along a gradient, and switching by the hour."""
    return ssf.sample(helpers.habitat_model(helpers.habitat_track(1200)), draws=300, seed=1, progress=False)


@pytest.fixture(scope="session")
def herd_post():
    track = helpers.walk(120, n_animals=8, kappa=helpers.HERD_KAPPA)
    choices = ssf.make_choices(ssf.make_steps(track))
    model = ssf.Model(f"{helpers.MOVEMENT} + (cos(turn) | animal)", choices, transition_formula="(1 | animal)")
    return ssf.sample(model, seed=1, progress=False)
