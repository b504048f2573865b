"""Inputs on S3 are found as on a disk, and one that cannot be fetched stops no other."""

import os

import pytest

from strainwatch.connectors.discovery import list_matches
from tests.sites import as_text

NAMES = [
    *("in/a1.csv", "in/ab.csv", "in/._a1.csv", "in/deep/b.csv", "in/.git/c.csv", "in.csv"),
    *("in/set/_metadata", "odd [1]/d.csv", "odd [1]/e[2].csv"),
]
PATTERNS = [
    *("", "in", "in/", "in/a1.csv", "in/a[0-9].csv", "in/a[!0-9].csv", "in/a?.csv", "in/*"),
    *("in/.*", "in/**", "**/*.csv", "*/deep/*", "odd [1]", "odd [1]/*", "odd [[]1]/d.csv"),
    "odd [1]/e[2].csv",
]


@pytest.fixture
def put(s3):
    import boto3

    client = boto3.client("s3", endpoint_url=os.environ["AWS_ENDPOINT_URL"])
    bucket = s3.removeprefix("s3://")
    return lambda key, text, **more: client.put_object(Bucket=bucket, Key=key, Body=text, **more)


def test_patterns_match_as_on_a_disk(tmp_path, s3, put):
    for name in NAMES:
        put(name, "x")
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).touch()
    for pattern in PATTERNS:
        on_disk = {f"{s3}/{path}" for path, *_ in list_matches([pattern or "."], tmp_path)}
        on_s3 = {path for path, *_ in list_matches([f"{s3}/{pattern}"], tmp_path)}
        assert on_s3 == on_disk != set(), pattern


def test_a_key_that_cannot_be_fetched_is_refused_alone(site, s3, put):
    site.path.write_text(site.path.read_text().replace("incoming/*", f"{s3}/in/*.csv"))
    put("in/a.csv", as_text(range(2), s=[0, 1]))
    put("in/cold.csv", as_text(range(2, 4), s=[2, 3]), StorageClass="GLACIER")
    put("in//odd.csv", as_text(range(4, 6), s=[4, 5]))
    refused = dict(site.run().refused)
    assert refused.keys() == {f"{s3}/in/cold.csv", f"{s3}/in//odd.csv"}
    assert "Glacier" in refused[f"{s3}/in/cold.csv"] and "//" in refused[f"{s3}/in//odd.csv"]
    assert site.values() == [0, 1]
    put("in/cold.csv", as_text(range(2, 4), s=[2, 3]))
    site.run()
    assert site.values() == [0, 1, 2, 3]
