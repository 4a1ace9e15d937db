"""What crossings and a stream cost.

python benchmarks/features.py DATA
"""

import sys
import warnings

import common
import numpy as np
import shapely

import bayes_ssf as ssf
from bayes_ssf.data.choices.placing import moves_among

MOVEMENT = "log(step) + I(-step) + cos(turn)"


def crossings(data: str) -> None:
    """Shapely is timed on every twentieth step."""
    steps = ssf.make_steps(ssf.read_track(f"{data}/pronghorn/pronghorn.csv", "EPSG:32612"))
    choices = ssf.make_choices(steps, targets={"fence": f"{data}/pronghorn/fences.geojson"}, n_controls=232)
    kind, moves = choices.measurable["cross_fence"], moves_among(choices)
    kind.measure(None, moves_among(choices, slice(5)))  # to compile
    ours, seconds, _ = common.timed(kind.measure, None, moves)
    ends = np.stack(np.broadcast_arrays(moves.x, moves.y, *moves.at()), axis=-1)[::20]
    lines = shapely.linestrings(ends.reshape(-1, 2, 2))
    (met, _), theirs, _ = common.timed(shapely.STRtree(kind.target.parts).query, lines, "intersects")
    n_unlike = len(np.setxor1d(met, np.flatnonzero(ours[::20])))
    print(
        f"crossings: {ours.size:,} in {seconds:.2f} s, {20 * theirs / seconds:.0f} times as fast as Shapely; "
        f"{n_unlike} differ"
    )


def stream(data: str) -> None:
    choices = ssf.make_choices(
        ssf.make_steps(ssf.read_track(f"{data}/red_deer/gps.csv", sensors=f"{data}/red_deer/activity.csv.gz"))
    )
    models = [ssf.Model(MOVEMENT, choices, streams=streams) for streams in ([], ["act_x"])]
    for model in models:
        ssf.sample(model, draws=10, tune=10, n_starts=1, progress=False)  # to compile
    without, with_it = (common.timed(ssf.sample, model, seed=1, progress=False)[1] for model in models)
    print(f"a stream: {with_it / without:.2f} times as long. Without {without:.1f} s, with {with_it:.1f} s")


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    warnings.simplefilter("ignore", ssf.SSFWarning)
    common.describe_machine()
    crossings(sys.argv[1])
    stream(sys.argv[1])
