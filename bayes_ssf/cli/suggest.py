"""``bayes-ssf suggest``: what to add to a saved fit's model."""

import json
import os
import shlex
import subprocess
from pathlib import Path
from typing import Any

import bayes_ssf as ssf
from bayes_ssf.cli import options as o
from bayes_ssf.cli.printing import say


def suggest(folder: o.Folder, seed: o.Seed = 1) -> None:
    """Try additions to a saved fit's model on held-out blocks of time, and write suggestions.csv."""
    from bayes_ssf.store.atomic import require_writable, staged_file
    from bayes_ssf.store.tables import write_csv

    fit, home = ssf.load(folder), folder if folder.is_dir() else folder.parent
    require_writable(home)
    table = ssf.suggest(fit, seed=seed)
    with staged_file(home / "suggestions.csv") as temporary:
        write_csv(table, temporary)
    say(*(f"Not tried: {change}. {why}" for change, why in table.attrs["not_tried"].items()))
    if table.empty:
        say("No addition clearly predicts held-out blocks of time better. Keep the model as it is.")
        return
    say("", "The gain in log-likelihood a step, on held-out blocks of time, with its standard error:")
    for row in table.to_dict("records"):
        remarks = [row["change"], row["note"], row["habitat"] and f"habitat: {row['habitat']}"]
        say(f"  {row['gain_per_step']:.4f} ({row['se']:.4f})  {'; '.join(filter(None, remarks))}")
    say("")
    say(f"Wrote {home / 'suggestions.csv'}.")
    if len(sound := table[table["note"] == ""]):
        say("To fit the best:" if sound.index[0] == 0 else "To fit the best that is more than a split of lengths:")
        print(_command_for(sound.iloc[0], home))


def _command_for(row: Any, home: Path) -> str:
    try:
        before = ["bayes-ssf", *json.loads((home / "fit.json").read_text(encoding="utf-8"))["command"]]
    except (OSError, ValueError, KeyError, TypeError):
        before = ["bayes-ssf", "fit", "FILE"]  # it was fitted in Python
    changes = {
        "--formula": row["formula"],
        "--transition-formula": row["transition_formula"],
        "--states": row["states"],
    }
    if "| animal)" in row["formula"] + row["transition_formula"]:
        changes["--method"] = "nuts"
    words = [word for word in o.without(before, *changes) if word != "--exact-walk"]
    words += [str(word) for change in changes.items() for word in change] + ["--out", f"{home.resolve().name}_better"]
    return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)
