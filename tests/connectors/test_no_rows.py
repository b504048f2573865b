import pytest

from strainwatch.connectors.inputs import read_input
from strainwatch.schemas.errors import InputError
from strainwatch.schemas.reading import ReadSettings


def read(tmp_path, text):
    (path := tmp_path / "log.csv").write_text(text)
    reading = read_input(path, ReadSettings(timezone="UTC"), is_settled=False)
    return list(reading.batches), reading.notes


@pytest.mark.parametrize(
    "text", ["hello\nworld\n", "this is no logger file", "not,a,logger\nfile,at,all\n"]
)
def test_text_that_is_no_table_is_refused(tmp_path, text):
    with pytest.raises(InputError, match="no row of numbers"):
        read(tmp_path, text)


@pytest.mark.parametrize(
    ("text", "notes"),
    [("", 0), ("# logger 1\n", 0), ("time,s\n", 0), ("tim", 1), ("time,s\nfoo,bar\n", 1)],
)
def test_a_header_waits_for_its_rows(tmp_path, text, notes):
    batches, found = read(tmp_path, text)
    assert (batches, len(found)) == ([], notes)
