"""Whatever has happened to a file, reading it gives a track or an InputError."""

import contextlib
import gzip
import io
import random
import struct

import pytest

import bayes_ssf as ssf
from bayes_ssf.files import archives
from tests.data.test_exports import CLEAN, INPUTS, POINTS, TEXT, saved, zipped

PIECES = [b'"', b",", b";", b"\n", b"\0", b"\xff", b"-", b"9" * 30, b" ", b"None", b"1e999", b":", b"<", "٣".encode()]


def samples():
    found = {path.name: path.read_bytes() for path in sorted(INPUTS.glob("*.*")) if "clean" not in path.name}
    found = {name: data[:2500].rpartition(b"\n")[0] if name.endswith("csv") else data for name, data in found.items()}
    CLEAN[:40].to_excel(book := io.BytesIO(), index=False)
    return found | {
        "a.csv.gz": gzip.compress(TEXT.encode(), mtime=0),
        "a.xlsx": book.getvalue(),
        "a.parquet": CLEAN.to_parquet(),
        "a.geojson": POINTS[:40].astype({"timestamp": str}).to_json().encode(),
    }


def damaged(data, rng):
    for _ in range(rng.choice([1, 1, 2, 8])):
        at = rng.randrange(1 + min(len(data), rng.choice([150, len(data)])))
        before, after = data[:at], data[at:]
        data = rng.choice(
            [
                before + rng.choice(PIECES) + after,
                before + rng.randbytes(1) + after[1:],
                before + after[rng.randrange(60) :],
                before + before[-rng.randrange(1, 200) :] + after,
                before,
            ]
        )
    return data


@pytest.mark.parametrize(("name", "data"), samples().items(), ids=lambda value: value if isinstance(value, str) else "")
def test_damage_gives_a_track_or_an_input_error(tmp_path, name, data):
    rng = random.Random(name)
    for _ in range(3):
        with contextlib.suppress(ssf.InputError):
            assert len(ssf.read_track(saved(tmp_path, damaged(data, rng), name)))


def test_damage_to_one_row_loses_no_other_and_is_not_always_refused(tmp_path):
    """A reader that refused every file would pass the test above."""
    rng, lines = random.Random(0), TEXT.encode().splitlines(keepends=True)[:60]
    whole, n_read = ssf.read_track(saved(tmp_path, b"".join(lines))).fixes[["time", "x", "y"]], 0
    for _ in range(40):
        row = rng.randrange(5, 55)
        spoilt = [*lines[:row], damaged(lines[row].rstrip(), rng) + b"\n", *lines[row + 1 :]]
        with contextlib.suppress(ssf.InputError):
            fixes = ssf.read_track(saved(tmp_path, b"".join(spoilt))).fixes
            n_read += 1
            assert len(whole.merge(fixes)) >= len(whole) - 1
    assert 5 <= n_read < 40


def test_damaged_deployments_give_a_track_or_an_input_error(tmp_path):
    table = b"animal,collar,start,end\nAda,A,2021-06-14 10:00,2021-06-15\nBo,A,2021-06-15 12:00,\n"
    assert set(ssf.read_track(CLEAN[:60], deployments=saved(tmp_path, table)).fixes["animal"]) == {"Ada", "Bo"}
    rng = random.Random(1)
    for _ in range(12):
        with contextlib.suppress(ssf.InputError):
            assert len(ssf.read_track(CLEAN[:60], deployments=saved(tmp_path, damaged(table, rng))))


def test_an_archive_that_states_too_great_a_size_is_not_unpacked(tmp_path):
    packed = bytearray(zipped({"a.csv": TEXT}))
    struct.pack_into("<I", packed, packed.index(b"PK\x01\x02") + 24, 2 * 10**9)
    with pytest.raises(ssf.InputError, match="unpacks to more than 1 GB"):
        ssf.read_track(saved(tmp_path, bytes(packed), "a.zip"))


def test_a_gzip_that_understates_its_size_is_stopped(tmp_path, monkeypatch):
    monkeypatch.setattr(archives, "MAX_UNPACKED_BYTES", 10**6)
    with pytest.raises(ssf.InputError, match="unpacks to more than"):
        ssf.read_track(saved(tmp_path, gzip.compress(TEXT.encode()) * 200, "a.csv.gz"))
