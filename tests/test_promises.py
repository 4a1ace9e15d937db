"""What was released keeps working, and the code keeps its shape."""

import inspect
import json
import re
from collections import Counter

import pytest

import bayes_ssf as ssf
from bayes_ssf.spelling import SETTING, with_flags
from tests.helpers import ROOT, fixes
from tests.surface import surface

SOURCE = {path.relative_to(ROOT / "bayes_ssf").as_posix(): path.read_text() for path in ROOT.glob("bayes_ssf/**/*.py")}
LIBRARY = {
    name: text
    for name, text in SOURCE.items()
    if not name.startswith(("cli/", "settings/", "preparing/", "report/commands", "spelling", "__init__"))
}


@pytest.mark.parametrize("release", sorted(ROOT.glob("tests/released/*.json")), ids=lambda path: path.stem)
def test_every_released_name_argument_position_and_flag_is_still_there(release, post, mle):
    then, now = json.loads(release.read_text()), json.loads(json.dumps(surface()))
    assert set(then["names"]) <= set(now["names"])
    for name, old in then["arguments"].items():
        new, by_position = now["arguments"][name], [each for each in old if each[1] == "POSITIONAL_OR_KEYWORD"]
        assert new[: len(by_position)] == by_position and all(each in new for each in old), name
        assert all(each[2] is not None for each in new if each not in old), name
    instances = {"Posterior": post, "Estimate": mle, "Model": mle.model, "RandomWalk": mle.model}
    for name, old in then["attributes"].items():
        assert set(old) <= {*now["attributes"][name], *dir(instances.get(name))}, name
    for name, old in then["commands"].items():
        new = now["commands"][name]
        assert new["positions"] == old["positions"] and old["flags"].items() <= new["flags"].items(), name
        assert not any(required for flag, (*_, required) in new["flags"].items() if flag not in old["flags"]), name


def test_the_library_names_no_flag():
    assert [name for name, text in LIBRARY.items() if re.search(r"(?<![-\w])--[a-z]", text)] == []


def test_every_setting_in_a_message_is_both_an_argument_and_a_flag():
    now = surface()
    arguments = {each[0] for function in now["arguments"].values() for each in function}
    flags = {flag for command in now["commands"].values() for flag in command["flags"]}
    text = re.sub(r'(?s)""".*?"""', "", "".join(LIBRARY.values()))
    settings = [setting for setting in SETTING.finditer(text) if setting["name"] or setting["function"]]
    assert len(settings) > 100
    for setting in settings:
        assert setting["name"] in {None, *arguments} and with_flags(setting[0]).split()[0] in flags, setting[0]
        if setting["function"] and setting["name"]:
            assert setting["name"] in inspect.signature(getattr(ssf, setting["function"])).parameters


@pytest.mark.usefixtures("quick", "no_pictures")
def test_one_message_is_spelled_for_python_and_for_the_command(run, tmp_path):
    fixes(50).assign(x=lambda table: table["x"] / 1e5, y=lambda table: table["y"] / 1e5).to_csv(
        tmp_path / "degrees.csv"
    )
    with pytest.raises(ssf.InputError, match="Pass `crs='EPSG:4326'` if") as error:
        ssf.read_track(tmp_path / "degrees.csv")
    code, printed = run("fit", tmp_path / "degrees.csv", "--out", tmp_path)
    assert "--" not in str(error.value) and code == 1 and "Pass --crs EPSG:4326 if" in printed

    fixes(100).to_csv(tmp_path / "track.csv")
    run("fit", tmp_path / "track.csv", "--method", "em", "--out", tmp_path)
    ssf.write_report(ssf.load(tmp_path), tmp_path / "python.html")
    assert all("see --timezone" in (tmp_path / name).read_text() for name in ("fit.json", "report.html"))
    assert "see `timezone=`" in (tmp_path / "python.html").read_text()


@pytest.mark.parametrize(
    ("question", "choosers"),
    [
        (
            r"\b(ExactWalk|ChoiceSets)\b|\.emission(\.name)? [=!]=",
            ("model/emissions/", "model/ingredients.py", "store/"),
        ),
        (r"kernels\.states", ("kernels/", "model/chains/", "model/op.py")),
        (r"\b(Constant|Covariate|Clock)Chain\b", ("model/chains/",)),
        (
            r"\bHerd(Layout|Draws)\b|len\([\w.]*\.varying\):",
            (
                "model/",
                "inference/nuts/herd",
                "inference/in_pymc/trace",
                "inference/nuts/densities",
                "inference/methods",
                "inference/fits/herd_",
                "store/",
            ),
        ),
        (
            r"\.method [=!]=|isinstance\(\w+, (Posterior|Estimate|MaximumLikelihood)\)",
            ("inference/fits/", "store/", "analysis/comparison", "analysis/checks/against_mle"),
        ),
        (r"__new__|locals\(\)", ()),
    ],
)
def test_only_the_place_that_chooses_a_part_asks_its_kind(question, choosers):
    assert [name for name, text in SOURCE.items() if re.search(question, text) and not name.startswith(choosers)] == []


def test_no_file_uses_a_fits_underscore_members_or_a_names_spelling():
    private = r"\b(fit|post|mle|mode|fitted)\._[a-z]"
    spelling = r"""(startswith|endswith|removesuffix|removeprefix|partition)\("(to_|dist_|_start|cos\(to_)"""
    assert [name for name, text in SOURCE.items() if re.search(f"{private}|{spelling}", text)] == []


def test_no_folder_of_source_is_crowded():
    folders = Counter(name.rpartition("/")[0] for name in SOURCE if not name.endswith("__init__.py"))
    assert {folder: count for folder, count in folders.items() if count > 15} == {}
