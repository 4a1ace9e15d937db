"""The long studies' machinery, on a replicate or two."""

import itertools
import json
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import psutil
import pytest
from distributed import Client, LocalCluster
from scipy import stats

import bayes_ssf as ssf
from bayes_ssf.inference.expansion import likelihood as expanding
from bayes_ssf.inference.nuts import checked_draws, densities
from bayes_ssf.studies import calibration, pairs, simulation

SMALL = {"columns": ["uniform 20", "lattice 88"], "progress": False}


@pytest.mark.usefixtures("quick")
def test_twenty_uniform_controls_are_biased():
    table = ssf.reproduce_simulation(3, **SMALL)
    bias = table.query("state == 1 and term == 'I(-step)'").set_index("controls")["bias"]
    assert bias["uniform 20"] < bias["lattice 88"] - 0.3 and set(table["n_fitted"] + table["n_failed"]) == {3}


def test_even_ranks_pass_and_piled_ones_fail():
    even = (np.arange(100) + 0.5) / 100
    table = ssf.rank_uniformity(pd.DataFrame({"even": even, "piled": even**3, "failed": False}))
    assert table["ok"].tolist() == [True, False]
    assert table["p_value"][1] == pytest.approx(stats.chisquare(np.histogram(even**3, 10, (0, 1))[0]).pvalue)


@pytest.mark.long
def test_dask_gives_the_local_result_even_when_a_worker_is_killed(tmp_path):
    journal, killed_at = tmp_path / "journal", []
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster,
        Client(cluster) as client,
    ):

        def kill_one():
            deadline = time.monotonic() + 200
            while not journal.exists() and time.monotonic() < deadline:
                time.sleep(0.01)
            psutil.Process(cluster.workers[0].pid).kill()
            killed_at.append(len(journal.read_text().split("\n")) - 1)

        killer = threading.Thread(target=kill_one)
        killer.start()
        remote = ssf.reproduce_simulation(12, executor=client.get_executor(pure=False), journal=journal, **SMALL)
        killer.join()
    assert 0 < killed_at[0] < 12
    pd.testing.assert_frame_equal(remote, ssf.reproduce_simulation(12, **SMALL), check_exact=True)


@pytest.mark.usefixtures("quick")
def test_a_study_resumes_and_counts_failures(tmp_path, monkeypatch):
    journal, calls, real = tmp_path / "journal", [], simulation.estimate

    def fail_once(*arguments):
        calls.append(arguments)
        if len(calls) == 1:
            raise ssf.FitError("an empty state")
        return real(*arguments)

    monkeypatch.setattr(simulation, "estimate", fail_once)
    with ThreadPoolExecutor(1) as pool:
        settings = {"columns": ["lattice 88"], "journal": journal, "executor": pool, "progress": False}
        first = ssf.reproduce_simulation(3, **settings)
        journal.write_text(journal.read_text()[:-20])  # as if interrupted while writing the last
        pd.testing.assert_frame_equal(ssf.reproduce_simulation(3, **settings), first)
        assert len(calls) == 4 and set(first["n_failed"]) == {1}
        ssf.reproduce_simulation(1, seed=2, **settings)
    assert len(calls) == 5 and json.loads(journal.read_text().splitlines()[-1])[0].endswith("2 0")


@pytest.mark.long
def test_calibration_notices_a_wrong_expansion_that_nothing_checks(monkeypatch):
    real = expanding.assemble

    def misplaced(*parts):
        expansion = real(*parts)
        expansion.taylor.totals[0, :, 2] += 0.5  # of cos(turn) at the centre
        return expansion

    monkeypatch.setattr(expanding, "assemble", misplaced)
    monkeypatch.setattr(densities.SampledDensity, "refined", lambda self, draws=None: self)
    monkeypatch.setattr(checked_draws, "MOST_ERROR", np.inf)
    monkeypatch.setattr(calibration, "_SAMPLER", calibration._SAMPLER | {"draws": 240, "tune": 60, "chains": 1})
    with ThreadPoolExecutor(1) as pool:
        ranks = ssf.calibration_ranks(6, n_steps=1600, executor=pool, progress=False)
    assert not ssf.rank_uniformity(ranks)["ok"].all()


@pytest.mark.usefixtures("quick")
def test_coverage_falls_when_the_truth_is_not_what_was_simulated(monkeypatch):
    real = calibration.simulate_walk
    monkeypatch.setattr(calibration, "simulate_walk", lambda n, **given: real(n, **given | {"kappa": [-3, 4]}))
    with ThreadPoolExecutor(1) as pool:
        table = ssf.interval_coverage(1, n_steps=300, executor=pool, progress=False)
    assert not table.query("term == 'cos(turn)'")[["posterior", "mle"]].any(axis=None)


def test_the_lattice_is_closest_to_the_exact_walk(run, tmp_path, monkeypatch, quick):
    monkeypatch.setitem(ssf.reproduce_equivalence.__kwdefaults__, "n_steps", 300)
    code, printed = run("reproduce", "equivalence", "--out", tmp_path)
    worst = pd.read_csv(tmp_path / "equivalence.csv").groupby("method")["distance_in_se"].max()
    assert code == 0 and "SIMULATED" in printed
    assert worst["lattice 88"] < min(0.1, worst["exponential 500"])


@pytest.mark.long
def test_the_real_bison_beside_table_3(data):
    table = ssf.reproduce_bison(data / "bison/1045a.csv", progress=False)
    close = np.abs(table["nuts_lattice"] - table["published"]) <= table["published_sd"] + 0.002
    assert table.loc[~close, ["state", "term"]].to_numpy().tolist() == [[1, "leave"], [2, "I(-step)"]]
    assert (np.abs(table["em_uniform"] - table["nuts_lattice"]) / table["em_uniform_sd"]).max() < 2


def test_the_robustness_study_has_a_row_for_each_kind_of_result():
    table = ssf.reproduce_robustness(1, cases=["animals differ"], progress=False).set_index("kind")
    assert list(table.index) == ["selection", "turning", "mean step", "occupancy", "dwell time", "transition"]
    assert (table["robust"] >= table["plain"]).all() and table["width_ratio"]["mean step"] > 1.5


def test_every_two_features_meet_or_are_refused():
    groups = [set(name.split(" + ")) for name, case in pairs.CASES.items() if not case.refusal]
    for pair in itertools.combinations(pairs.FEATURES, 2):
        assert any(set(pair) <= group for group in groups) == (pairs.can_meet(*pair) and pair not in pairs.REFUSED)


@pytest.mark.long
def test_a_few_of_the_pairs():
    refused = [name for name, case in pairs.CASES.items() if case.refusal]
    sound = [
        next(name for name in pairs.CASES if wanted <= set(name.split(" + ")))
        for wanted in ({"gaps bridged", "by the hour"}, {"NUTS", "gaps used"})
    ]
    table = ssf.reproduce_robustness(1, cases=[*sound, *refused], progress=False).set_index("case")
    assert table.loc[refused, "refused"].eq(1).all() and not table["n_failed"].any()
    assert {"daily budget", "selection curve", "comparison", "forecast"} <= set(table["kind"])
