"""The class names of the usual land-cover maps, and names as a user writes them."""

import re

from bayes_ssf.errors import InputError

_CORINE = {
    111: "continuous urban fabric", 112: "discontinuous urban fabric", 121: "industrial or commercial units",
    122: "road and rail networks", 123: "port areas", 124: "airports", 131: "mineral extraction sites",
    132: "dump sites", 133: "construction sites", 141: "green urban areas", 142: "sport and leisure facilities",
    211: "non-irrigated arable land", 212: "permanently irrigated land", 213: "rice fields", 221: "vineyards",
    222: "fruit trees and berries", 223: "olive groves", 231: "pastures", 241: "annual with permanent crops",
    242: "complex cultivation", 243: "agriculture with natural vegetation", 244: "agro-forestry",
    311: "broad-leaved forest", 312: "coniferous forest", 313: "mixed forest", 321: "natural grasslands",
    322: "moors and heathland", 323: "sclerophyllous vegetation", 324: "transitional woodland-shrub",
    331: "beaches and dunes", 332: "bare rocks", 333: "sparsely vegetated areas", 334: "burnt areas",
    335: "glaciers and perpetual snow", 411: "inland marshes", 412: "peat bogs", 421: "salt marshes", 422: "salines",
    423: "intertidal flats", 511: "water courses", 512: "water bodies", 521: "coastal lagoons", 522: "estuaries",
    523: "sea and ocean",
}  # fmt: skip
_NLCD = {
    11: "open water", 12: "perennial ice and snow", 21: "developed open space", 22: "developed low intensity",
    23: "developed medium intensity", 24: "developed high intensity", 31: "barren land", 41: "deciduous forest",
    42: "evergreen forest", 43: "mixed forest", 51: "dwarf scrub", 52: "shrub and scrub", 71: "grassland",
    72: "sedge", 73: "lichens", 74: "moss", 81: "pasture and hay", 82: "cultivated crops", 90: "woody wetlands",
    95: "emergent herbaceous wetlands",
}  # fmt: skip
_WORLDCOVER = {
    10: "tree cover", 20: "shrubland", 30: "grassland", 40: "cropland", 50: "built-up",
    60: "bare or sparse vegetation", 70: "snow and ice", 80: "permanent water", 90: "herbaceous wetland",
    95: "mangroves", 100: "moss and lichen",
}  # fmt: skip
# CORINE's rasters number the same classes from 1 to 44.
LEGENDS = {"corine": _CORINE | dict(enumerate(_CORINE.values(), 1)), "nlcd": _NLCD, "worldcover": _WORLDCOVER}
# Their makers' codes for no data, or unclassified.
NOT_A_CLASS = {
    "corine": (0, 48, 49, 50, -128, 128, 255, 990, 995, 999),
    "nlcd": (0, 127, 250, 255),
    "worldcover": (0, 255),
}
_RARE_IN_CORINE = {10, 30, 42}  # and the commonest of the others' classes
_WIDEST_RANGE = 10_000


def legend_in(text: str) -> str | None:
    """The one that the text begins with."""
    first = re.sub(r"[\W_]|^esa", "", text.split(",")[0].strip().lower())
    return first if first in LEGENDS else None


def likelier_legend(legend: str, codes: set[float]) -> str | None:
    """CORINE's numbers from 1 to 44 include most of the others' codes."""
    codes = codes - {0, 255}
    if legend != "corine" or len(codes) < 2 or not codes & _RARE_IN_CORINE:
        return None
    return next((other for other in ("worldcover", "nlcd") if codes <= set(LEGENDS[other])), None)


def parse_names(text: str) -> dict[int, str]:
    """From such as ``corine,23-25:forest,18+26:grass``. What comes later wins."""
    legend = legend_in(text)
    names = dict(LEGENDS[legend]) if legend else {}
    for entry in text.split(",")[bool(legend) :]:
        codes, _, name = entry.partition(":")
        spans = [re.fullmatch(r"\s*(-?\d+)\s*(?:-\s*(\d+)\s*)?", part) for part in codes.split("+")]
        ranges = [range(int(span[1]), int(span[2] or span[1]) + 1) for span in spans if span]
        if not (name.strip() and all(spans) and all(0 < each.stop - each.start <= _WIDEST_RANGE for each in ranges)):
            raise InputError(
                f"`Raster(names=)`: {entry!r} names no class. Write 1:forest,2:meadow, or 3-5+9:forest to merge "
                f"classes. A legend may come first: {', '.join(LEGENDS)}."
            )
        for code in (code for each in ranges for code in each):
            alike = (
                [other for other, known in LEGENDS[legend].items() if known == LEGENDS[legend].get(code)]
                if legend
                else []
            )
            names |= dict.fromkeys([code, *alike], name.strip())
    return names
