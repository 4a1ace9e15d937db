import gc
import importlib
import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings

import bayes_ssf as ssf
from bayes_ssf.analysis.checks import whole_tracks
from bayes_ssf.analysis.space import forecast
from bayes_ssf.analysis.validation import validate
from bayes_ssf.cli.app import main
from bayes_ssf.inference.sampling import posterior
from bayes_ssf.inference.search import optima
from bayes_ssf.report import figures

OTHER_SEEDS = Path(__file__).parent / "other_seeds"
if os.environ.get("BAYES_SSF_TEST_SEED") and np.random.default_rng.__name__ == "default_rng":
    importlib.import_module("tests.other_seeds.sitecustomize")
    os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [str(OTHER_SEEDS), os.environ.get("PYTHONPATH")]))

from tests import helpers  # noqa: E402, since it draws numbers as it is imported

os.environ["MPLBACKEND"] = "Agg"
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # for the workers, whose idle threads would spin on the other cores
settings.register_profile("seeded", derandomize=True, max_examples=30, deadline=None, database=None)
settings.load_profile("seeded")

CORES = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else set()


def pin_to_own_core():
    """Test workers that each start threads and processes for every core only get in each other's way."""
    if CORES and (worker := os.environ.get("PYTEST_XDIST_WORKER")):
        os.sched_setaffinity(0, {sorted(CORES)[int(worker.removeprefix("gw")) % len(CORES)]})


pin_to_own_core()


def pytest_collection_finish():
    """Otherwise the garbage collector goes through every imported library again and again."""
    gc.freeze()
    gc.set_threshold(50_000, 20, 20)


@pytest.fixture
def all_cores():
    """For a test that should go through threads and the pool of processes."""
    if CORES:
        os.sched_setaffinity(0, CORES)
    yield
    pin_to_own_core()


@pytest.fixture
def quick(monkeypatch):
    """Few starts, draws and walkers by default, for a test of what is written and said and not of how good it is."""
    for function, defaults in (
        *((each, {"draws": 50, "tune": 50, "chains": 2}) for each in (ssf.sample, posterior)),
        (ssf.decode, {"n_draws": 40}),
        (ssf.posterior_predictive, {"n_draws": 100}),
        (ssf.check_tracks, {"n_tracks": 20}),
        (ssf.utilisation, {"n_steps": 10, "n_draws": 4}),
    ):
        monkeypatch.setattr(function, "__kwdefaults__", function.__kwdefaults__ | defaults)
    monkeypatch.setattr(optima, "_STARTS_PER_STATE", 2)
    monkeypatch.setattr(whole_tracks, "_LONGEST", 60)
    monkeypatch.setattr(forecast, "_N_FIXES", 2000)
    monkeypatch.setattr(validate, "_N_FIXES", 2000)


@pytest.fixture
def no_pictures(monkeypatch):
    """Reports are left without their figures, which take most of their time."""
    monkeypatch.setattr(figures, "_grid", lambda *_: b"")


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
    return ssf.fit_em(model, seed=1, n_starts=4)


@pytest.fixture(scope="session")
def post(model):
    return ssf.sample(model, **helpers.SHORT | {"draws": 300})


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
    return ssf.sample(helpers.habitat_model(helpers.habitat_track(1200)), **helpers.SHORT | {"draws": 150})


@pytest.fixture(scope="session")
def herd_post():
    track = helpers.walk(120, n_animals=8, kappa=helpers.HERD_KAPPA)
    choices = ssf.make_choices(ssf.make_steps(track), n_controls=88)
    model = ssf.Model(f"{helpers.MOVEMENT} + (cos(turn) | animal)", choices, transition_formula="(1 | animal)")
    return ssf.sample(model, **helpers.SHORT | {"draws": 100})
