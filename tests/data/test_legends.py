import numpy as np
import pytest

import bayes_ssf as ssf
from bayes_ssf.data.landscape.opening import open_grid


def labels(codes, names):
    grid = open_grid(ssf.Raster(np.array([codes]), extent=(0, 0, len(codes), 1), names=names))
    return [grid.labels[code] for code in codes]


def test_each_legend_by_its_name():
    assert labels([312, 24, 512, 41, 44], "corine") == [
        *["coniferous forest"] * 2,
        *["water bodies"] * 2,
        "sea and ocean",
    ]
    assert labels([42, 95], "NLCD") == ["evergreen forest", "emergent herbaceous wetlands"]
    assert labels([10, 95], "ESA WorldCover") == ["tree cover", "mangroves"]


def test_classes_are_merged_under_one_name():
    assert labels([23, 25, 18, 26, 27], "corine,311-313:wood,18+26:grass")[:4] == ["wood", "wood", "grass", "grass"]
    assert labels([-1, 2, 3], "-1:low, 2+3: high") == ["low", "high", "high"]


@pytest.mark.parametrize(
    ("names", "cause"), [("corine", "has no class 71, 90"), ("corin", "nlcd, worldcover"), ("5-3:a", "names no class")]
)
def test_the_wrong_legend_is_refused(names, cause):
    with pytest.raises(ssf.InputError, match=cause):
        labels([11, 42, 71, 90], names)
