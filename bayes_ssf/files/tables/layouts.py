"""What collar makers and databases call their columns. Names are written as ``key`` gives them."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass


def key(name: str) -> str:
    """A header without its case, accents, spaces, punctuation or bracketed unit."""
    name = unicodedata.normalize("NFKD", name)  # an accent becomes a mark of its own, which is not a letter
    return re.sub(r"[\W_]+", "", re.sub(r"(?<=\S)\s*[(\[].*[)\]]$", "", name).lower())


def _spellings(*stems: str) -> tuple[str, ...]:
    prefixes = ("location", "", "gps", "decimal", "fix")
    suffixes = ("", "dd", "deg", "degrees", "decimal", "wgs84", "wgs")
    return tuple(prefix + stem + suffix for suffix in suffixes for prefix in prefixes for stem in stems)


# The usual names in any file, the likeliest first. After the English come Spanish, French, German and Portuguese.
LONGITUDE = _spellings("longitude", "long", "lon", "lng") + _spellings(
    "longitud", "lange", "laenge", "langengrad", "laengengrad", "geographischelange", "geografischelange", "geolange"
)
LATITUDE = _spellings("latitude", "lat") + _spellings(
    "latitud", "breite", "breitengrad", "geographischebreite", "geografischebreite", "geobreite"
)
EASTING = (
    "x", "easting", "utmeasting", "utmx", "utme", "east", "xcoord", "coordsx1", "pointx", "xkm",
    "este", "utmeste", "coordenadax", "coordx", "est", "rechtswert", "ostwert", "ost", "leste",
)  # fmt: skip
NORTHING = (
    "y", "northing", "utmnorthing", "utmy", "utmn", "north", "ycoord", "coordsx2", "pointy", "ykm",
    "norte", "utmnorte", "coordenaday", "coordy", "nord", "hochwert", "nordwert",
)  # fmt: skip
ANIMAL = (
    "individuallocalidentifier", "animallocalidentifier", "animal", "animalid", "idanimal", "individual",
    "individualid", "birdid", "id", "animalname", "individualname", "trackid",
    "individuo", "idindividuo", "ejemplar", "individu", "idindividu", "tier", "tierid", "tiername", "tiernr",
    "individuum",
)  # fmt: skip
COLLAR = (
    "collarid", "collar", "idcollar", "collarcode", "collarserialnumber", "collarserial", "taglocalidentifier", "tagid",
    "deviceid", "loggerid", "logger", "gpsnumber", "gpsid", "serialnumber", "ctn", "ptt", "tag", "device",
    "collier", "idcollier", "halsband", "halsbandid", "halsbandnr", "sender", "senderid", "colar", "coleira",
)  # fmt: skip
NAME = ("name", "nombre", "nom", "nome")
TIME = (
    "timestamp", "datetime", "t", "acquisitiontime", "acqtime", "fixtime", "gpsfixtime", "recdatetime", "gpstime",
    "time", "date", "fixdate", "gpsdate", "timeofday", "when",
    "fechahora", "fechayhora", "dateheure", "horodatage", "zeitstempel", "zeitpunkt", "datumzeit", "datahora",
    "fecha", "datum", "data", "hora", "heure", "uhrzeit", "zeit",
)  # fmt: skip


@dataclass(frozen=True)
class FileLayout:
    """A file that has all the columns in ``signs``. The other names are tried before the usual ones."""

    name: str
    signs: tuple[str, ...]
    animal: tuple[str, ...] = ()
    time: tuple[str, ...] = ()
    utc: tuple[str, ...] = ()  # columns that are always UTC, though their names do not say so
    sensor: tuple[str, ...] = ()
    names_all_deployed: bool = False  # so a fix with no animal was not on one


_DEPLOYED = ("deployondate", "deployoffdate", "deployontimestamp", "deployofftimestamp")
LAYOUTS = (
    FileLayout("Movebank", ("locationlong", "locationlat"), utc=("timestamp",), names_all_deployed=True),
    FileLayout("Movebank", ("individuallocalidentifier",), utc=("timestamp", *_DEPLOYED), names_all_deployed=True),
    FileLayout("Movebank", ("eventid", "sensortypeid"), utc=("timestamp",), names_all_deployed=True),
    FileLayout("Movebank", ("deployondate",), utc=_DEPLOYED),
    FileLayout("Movebank", ("deployontimestamp",), utc=_DEPLOYED),
    FileLayout("Vectronic", ("idcollar", "acquisitiontime"), utc=("acquisitiontime",)),
    FileLayout("Lotek", ("devicename", "deviceid"), animal=("animalid", "animal", "devicename")),
    FileLayout("Telonics", ("acquisitiontime", "gpsfixtime"), time=("gpsfixtime",)),
    FileLayout("Wildlife Computers", ("deployid", "ptt"), animal=("deployid",), utc=("date",), sensor=("type",)),
    FileLayout("Seabird Tracking Database", ("birdid", "trackid"), animal=("birdid",)),
)
_PLAIN = FileLayout("", ())
_KNOWN = frozenset(LONGITUDE + LATITUDE + EASTING + NORTHING + ANIMAL + COLLAR + TIME)


def layout_of(columns: Iterable[str]) -> FileLayout:
    keys = set(map(key, columns))
    return next((layout for layout in LAYOUTS if keys.issuperset(layout.signs)), _PLAIN)


def count_known(cells: Iterable[str]) -> int:
    """How many different usual names a row holds."""
    return len(_KNOWN.intersection(map(key, cells)))
