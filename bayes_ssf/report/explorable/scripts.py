"""The page's code, and the policy that lets the page run that and nothing else."""

import base64
import hashlib
from importlib import resources


def scripts(with_map: bool) -> list[str]:
    page, of_map = (resources.files(__package__).joinpath(name).read_text("utf-8") for name in ("page.js", "map.js"))
    if not with_map:
        return [page]
    from bokeh.resources import Resources

    components: list = ["bokeh", "bokeh-api"]
    return [page, *Resources(mode="inline", components=components).js_raw, of_map]


def content_policy(allowed: list[str]) -> str:
    """No request leaves the page, whatever a script or a user's text may ask for."""
    hashes = [f"'sha256-{base64.b64encode(hashlib.sha256(each.encode()).digest()).decode()}'" for each in allowed]
    return (
        "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
        + "; script-src " * bool(hashes)
        + " ".join(hashes)
    )
