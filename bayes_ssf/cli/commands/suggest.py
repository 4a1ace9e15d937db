"""``bayes-ssf suggest``: what to add to a saved fit's model."""

import bayes_ssf as ssf
from bayes_ssf.cli import options as o
from bayes_ssf.cli.printing import say


def suggest(folder: o.Folder, seed: o.Seed = 1) -> None:
    """Try additions to a saved fit's model on held-out blocks of time, and write suggestions.csv."""
    from bayes_ssf.report.commands import Origin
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
        say("To fit the best:" if sound.index[0] == 0 else "To fit the best whose states are distinct:")
        best = sound.iloc[0]
        changes = {"formula": best["formula"], "transition_formula": best["transition_formula"]}
        changes |= {"hold_states": True} if best["hold_states"] else {}
        print(Origin.of(home).command(changes | {"n_states": int(best["states"])}, "better"))
