import json
import random

import pytest

from strainwatch.connectors.inputs import read_input
from strainwatch.connectors.reading import CannotResume
from strainwatch.schemas.reading import ReadSettings
from tests.connectors.read import gather

SETTINGS = ReadSettings(timezone="Europe/Berlin", date_order="DMY")
COUNTED = ReadSettings(timezone="UTC", start_time="2024-01-01", sample_rate_hz=3)
TOA5 = '"TOA5","P"\r\n"TIMESTAMP","RECORD","a"\r\n"TS","RN","MPa"\r\n"","","Smp"\r\n'
SECONDS = [0, 1, 2, 3, 4, 5, 6, 3, 4, 5, 6, 7, 8, 50, 10, 11, 12, 13]
FILES = {
    "toa5": TOA5 + "".join(f'"2024-05-01 10:00:{s:02}",{s},{s * 11.25}\r\n' for s in SECONDS),
    "fixed decimals": "Süd\nZeit;a\n"
    + "".join(f"01.05.2024 10:00:{s:02};{s * 7},50\n" for s in SECONDS),
    "autumn": "time,a\n"
    + "".join(f"2024-10-27 0{h}:{m}0:00,{h}{m}.5\n" for h in "1223" for m in "01345"),
    "late decimals": "time\ta\tb\n"
    + "".join(
        f"{1_700_000_000 + i}\t{i if i < 9 else f'{i},5'}\t{i if i > 5 else ''}\n"
        for i in range(15)
    ),
    "counted": "a,b\n" + "".join(f"{i}.5,{i * i}\n" for i in range(30)),
}


def rows_of(table):
    sound = list(zip(table.times, table["a"], strict=True)) if table.times else []
    return sound, [value for rows in table.held for value in rows.columns["a"]]


@pytest.mark.parametrize("is_settled", [False, True])
@pytest.mark.parametrize("name", FILES)
def test_passes_over_a_growing_file_add_up_to_one_pass(tmp_path, name, is_settled):
    (path := tmp_path / "log.dat").write_bytes(data := FILES[name].encode())
    settings = COUNTED if name == "counted" else SETTINGS
    expected = rows_of(gather(read_input(path, settings)))
    rng = random.Random(4)
    # A file that stays cut above the name of its time column is no table, and is refused.
    sizes = range(len("Süd\nZeit;".encode()) * is_settled, len(data))
    for _ in range(3):
        resume, sound, held = None, [], []
        for size in [*sorted(rng.sample(sizes, 25)), len(data)]:
            options = {"size": size, "is_settled": is_settled}
            try:
                table = gather(read_input(path, settings, resume=resume, **options))
            except CannotResume:
                resume, table = None, gather(read_input(path, settings, **options))
            new_sound, new_held = rows_of(table)
            sound, held = (sound + new_sound, held + new_held) if resume else (new_sound, new_held)
            resume = json.loads(json.dumps(table.reading.resume, allow_nan=False))
            if not is_settled:
                assert {value for _, value in sound} <= {v for _, v in expected[0]} | {*expected[1]}
        assert (sound, sorted(held)) == (expected[0], sorted(expected[1]))


def test_only_new_rows_are_read(tmp_path):
    (path := tmp_path / "log.dat").write_text(FILES["counted"])
    first = gather(read_input(path, COUNTED, size=FILES["counted"].index("28.5")))
    assert gather(read_input(path, COUNTED, resume=first.reading.resume))["a"] == [28.5, 29.5]


@pytest.mark.parametrize(
    ("last", "is_settled", "is_taken"),
    [
        ("3.5,6.25", False, True),
        ('3.5,"NAN"', False, True),
        ("3.5,6.2", False, False),
        ("3.5,", False, False),
        ("3.5,6.2", True, True),
        ("3.5", True, False),
        ("3.5,-", True, False),
    ],
)
def test_a_last_line_without_newline(tmp_path, last, is_settled, is_taken):
    (path := tmp_path / "log.dat").write_text(f"a,b\n1.5,4.00\n2.5,5.50\n{last}")
    table = gather(read_input(path, COUNTED, is_settled=is_settled))
    assert table["a"] == [1.5, 2.5, 3.5][: 2 + is_taken]
    assert table.reading.has_unread_end != is_taken
    assert is_taken or "line 4" in table.reading.notes[-1]


def test_a_taken_line_that_goes_on_cannot_be_resumed(tmp_path):
    (path := tmp_path / "log.dat").write_text("a,b\n1.5,4\n2.5,51\n")
    first = gather(read_input(path, COUNTED, size=15))
    assert first["b"] == [4, 5]
    with pytest.raises(CannotResume):
        gather(read_input(path, COUNTED, resume=first.reading.resume))


@pytest.mark.parametrize(("last", "is_taken"), [("6.125", True), ("6.12", False), ("6", False)])
def test_a_last_line_with_as_many_decimals_as_any_is_whole(tmp_path, last, is_taken):
    (path := tmp_path / "log.dat").write_text(f"a,b\n1,4.0\n2,5.375\n3,{last}")
    table = gather(read_input(path, COUNTED, is_settled=False))
    assert table["a"] == [1, 2, 3][: 2 + is_taken]
