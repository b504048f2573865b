"""A site with a short history, and the steps by which tests lose some of it."""

import numpy as np
import polars as pl
import pytest

from tests.sites import Site

SECONDS = np.arange(40) * 600 + 4 * 3600
VALUES = np.round(np.random.default_rng(8).normal(0, 60, len(SECONDS)), 1)


def log(site, part, column="s", name="{}.csv"):
    """Write the file with one quarter of the rows."""
    rows = slice(10 * part, 10 * part + 10)
    return site.add(name.format(part), SECONDS[rows], **{column: VALUES[rows]})


def clear(site):
    for path in site.incoming.iterdir():
        path.unlink()


def problems(site):
    return " ".join(site.status()["problems"])


def on_damage(site):
    [alert] = (each for each in site.status()["alerts"] if each["on"] == "damage")
    return alert


def change_a_value(path):
    """Flip one bit of a reading, so that the file still decodes."""
    data, before = bytearray(path.read_bytes()), pl.read_parquet(path)["s"]
    at = next(at for each in before if (at := data.find(np.float64(each).tobytes()[4:])) > 0)
    data[at + 2] ^= 0x10
    path.write_bytes(data)
    assert not pl.read_parquet(path)["s"].equals(before)


@pytest.fixture
def half(tmp_path):
    """A site that has taken the first two files, and has an alert on them."""
    site = Site(tmp_path / "site", more='[alerts.used]\non = "damage"\nabove = 1e-7')
    log(site, 0)
    log(site, 1)
    site.run()
    return site
