"""Time for each gradient, and peak memory from the track to the report, at 1 and 10 times the paper's size; then EM on
a million steps. Each size runs in its own process. The sampling is short, since memory does not grow with its length.
"""

import json
import resource
import subprocess
import sys
import tempfile

import common

import bayes_ssf as ssf


def peak() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6


def whole_analysis(model: ssf.Model, **sampler) -> ssf.Posterior:
    post = ssf.sample(model, seed=1, progress=False, **sampler)
    with tempfile.TemporaryDirectory() as folder:
        ssf.write_results(post, folder)
    return post


def one_size(times: int) -> dict:
    from bayes_ssf.inference.nuts.compiled import log_density

    whole_analysis(common.paper_model(200, 20), draws=100, tune=100)
    start_up, small = peak(), common.paper_model()
    model = small if times == 1 else common.paper_model(3071 * times)
    # At the default 4,000 draws, the larger size keeps only each draw's log-likelihood.
    theta = whole_analysis(model, draws=100, tune=50, pointwise=times == 1).centre()
    found = {"start_up": start_up, "peak": peak(), "design": model.emission.data.nbytes / 1e6}
    densities = {"paper": log_density(ssf.to_pymc(small)), "this": log_density(ssf.to_pymc(model))}
    return found | common.in_turns(
        {name: lambda density=density: density(theta) for name, density in densities.items()}
    )


def million() -> dict:
    track = ssf.simulate_walk(
        10**6, mean_step=[20, 300], kappa=[-0.5, 0.3], transition=[[0.85, 0.15], [0.25, 0.75]], seed=1
    )
    model, building, _ = common.timed(
        lambda: ssf.Model("log(step) + I(-step) + cos(turn)", ssf.make_choices(ssf.make_steps(track)))
    )
    fit, fitting, _ = common.timed(ssf.fit_em, model, seed=1)
    means = fit.summary().query("parameter == 'mean_step'")["estimate"].round(1).tolist()
    return {"building": building, "fitting": fitting, "converged": fit.converged, "means": means, "peak": peak()}


def apart(argument: str) -> dict:
    return json.loads(
        subprocess.run([sys.executable, "-W", "ignore", __file__, argument], stdout=subprocess.PIPE, check=True).stdout
    )


def main() -> None:
    common.describe_machine()
    sizes = {times: apart(str(times)) for times in (1, 10)}
    for times, found in sizes.items():
        print(
            f"{times:2} x: gradient {1000 * found['this']:.1f} ms ({found['this'] / found['paper']:.1f} x the"
            f" paper's); design {found['design']:.0f} MB, start-up {found['start_up']:.0f} MB, "
            f"peak {found['peak']:.0f} MB: "
            f"start-up plus {(found['peak'] - found['start_up']) / found['design']:.2f} designs",
            flush=True,
        )
    print(f"Peak memory grows {sizes[10]['peak'] / sizes[1]['peak']:.1f} x", flush=True)
    print(
        "A million steps x 88 controls: built in {building:.0f} s, EM in {fitting:.0f} s, converged {converged}, "
        "mean steps {means} m (true 20, 300), peak {peak:.0f} MB".format(**apart("million"))
    )


if __name__ == "__main__":
    if len(sys.argv) > 1:
        print(json.dumps(million() if sys.argv[1] == "million" else one_size(int(sys.argv[1]))))
    else:
        main()
