"""What stands around a table's rows: titles, later headers, numbered names, sums and footers."""

import io
import re
import shlex
import zipfile

import pytest

from strainwatch.connectors.inputs import read_input
from strainwatch.schemas.errors import InputError
from strainwatch.schemas.reading import ReadSettings
from tests.connectors.read import gather, ns, read

SIX = [0, 60, 10, 40, -20, 30]
KSI_MPA = 6.894757
BEGUN = {"start_time": "2024-05-13"}


def rows(pattern, first=0):
    return "".join(pattern.format(i=i, v=v) + "\n" for i, v in enumerate(SIX, first))


def stamped(hour):
    return rows(f"2024-05-13 {hour}:0{{i}}:00,{{v}}")


def elapsed(first):
    return rows("{i},{v}", first)


@pytest.fixture
def on_file(cli, tmp_path):
    def run(command, text, flags=""):
        path = tmp_path / "a.csv"
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        usual = {
            "count": "--curve EN1993:71 --column a",
            "assess spectrum": "--curve EN1993:71",
            "assess dam": "--type arch --tensile-strength-mpa 3",
        }[command]
        return cli(*command.split(), path, "--json", *shlex.split(f"{usual} {flags}"))

    return run


@pytest.mark.parametrize(
    ("top", "later", "fact"),
    [
        ("# Start time: 2024-05-13 10:00\nt,a", "# Start time: 2024-05-14 10:00\nt,a", "start"),
        ("Start,2024-05-13 10:00\nt,a", "Start,2024-05-14 10:00\nt,a", "start"),
        (
            "# Date: 2024-05-13\n# Time: 10:00\nt,a",
            "# Date: 2024-05-13\n# Time: 11:00\nt,a",
            "start",
        ),
        ("# Time zone: UTC\ntime,a", "# Time zone: -02:00\ntime,a", "zone"),
        ("time,a", "# Time zone: -02:00\ntime,a", "zone"),
        ("# Unit: MPa\ntime,a", "# Unit: ksi\ntime,a", "unit"),
        ("Stresses in MPa\ntime,a", "Stresses in ksi\ntime,a", "unit"),
        ("time,a (MPa)", "# all values in ksi from here\ntime,a (MPa)", "unit"),
        ("# Sensor: deck\ntime,a", "# Sensor: pier\ntime,a", "sensor"),
        ("time,a\n,MPa", "time,a\n,ksi", ""),
    ],
)
def test_a_header_that_changes_is_refused_and_the_parts_are_read(tmp_path, top, later, fact):
    bodies = (elapsed(0), elapsed(6)) if fact == "start" else (stamped(10), stamped(11))
    text = f"{top}\n{bodies[0]}{later}\n{bodies[1]}"
    with pytest.raises(InputError, match=rf"header('s )?{fact} changes at line \d+.*Split"):
        read(tmp_path, text, skip_bad_lines=True)
    assert read(tmp_path, f"{later}\n{bodies[1]}").frame.to_series().to_list() == SIX


@pytest.mark.parametrize(
    ("top", "later"),
    [
        ("# Start time: 2024-05-13 10:00", "# Start time: 2024-05-13 11:00"),
        ("# Time zone: CET", "# Time zone: CEST"),
        ("# Operator: Ann", "# Operator: Bob"),
    ],
)
def test_a_change_that_no_row_depends_on_is_noted(tmp_path, top, later):
    text = f"{top}\ntime,a\n{stamped(10)}{later}\ntime,a\n{stamped(11)}"
    found = read(tmp_path, text, timezone="Europe/Berlin")
    assert (found["a"], found.times[6]) == (SIX * 2, *ns("2024-05-13T09:00"))
    assert ["differs at line 9" in note for note in found.reading.notes] == [True]


def test_a_changed_header_is_remembered_until_rows_follow_it(tmp_path):
    text = f"# Unit: MPa\ntime,a\n{stamped(10)}# Unit: ksi\n"
    state = read(tmp_path, text).reading.resume
    (tmp_path / "log.csv").write_text(text + stamped(11))
    with pytest.raises(InputError, match="unit changes at line 9"):
        gather(read_input(tmp_path / "log.csv", ReadSettings(timezone="UTC"), resume=state))


def test_a_changed_unit_in_one_column_is_not_called_a_missing_reading(on_file):
    done = on_file("count", "a\nMPa\n0\n60\n10\nksi\n4\n-2\n", "--unit MPa")
    assert ("header changes at line 6" in done.err, "missing" in done.err) == (True, False)


PAGE = "\n ***** ANSYS POST26 VARIABLE LISTING *****\n\n    TIME           {} S   1\n                  {}\n"


@pytest.mark.parametrize(("node", "name"), [(12, "S1_2"), (13, "S1_2"), (12, "S1_3")])
def test_the_pages_of_a_listing(on_file, node, name):
    first, second = (rows("  {i}.00000E-02   {v}.00000", at) for at in (0, 6))
    text = PAGE.format(12, "S1_2") + first + PAGE.format(node, name) + second
    done = on_file("assess dam", text, "--unit kPa")
    if (node, name) == (12, "S1_2"):
        assert [point["samples"] for point in done.json()["points"].values()] == [12]
    else:
        assert "the header changes at line" in done.err


def test_abaqus_no_value_is_missing(on_file):
    text = "      X         S:S22 E: 12\n\n" + rows("  {i}.0E-02      {v}.0")
    done = on_file(
        "assess dam", text.replace("10.0", "NoValue").replace(" 0.0\n", " NoValue\n"), "--unit kPa"
    )
    assert [point["samples"] for point in done.json()["points"].values()] == [4]


@pytest.mark.parametrize("title", ["Stresses in ksi", "# Unit: ksi", "Units,ksi", "Stress [ksi]"])
def test_a_unit_in_a_title(on_file, title):
    text = f"{title}\nt,a\n{elapsed(0)}"
    other = on_file("count", text, "--unit MPa")
    if "[" in title:
        assert other.status and re.search("is in ksi.*--header-line", other.err)
    else:
        assert other.json()["max_range_mpa"] == 80
        assert "suggests ksi, but it is taken in MPa" in other.json()["warnings"][-1]
    count = on_file("count", text, "--unit ksi").json()
    assert count["max_range_mpa"] == pytest.approx(80 * KSI_MPA)
    [warning] = on_file("count", text, "--unit MPa --header-line 2").json()["warnings"]
    assert "names a unit, ksi" in warning


def test_a_title_that_may_not_mean_the_column(tmp_path):
    found = read(tmp_path, "Strain in µm/m\nt,sg1,temp,b\n" + rows("{i},{v},{v},{v}"), **BEGUN)
    assert found.reading.units == {"sg1": "µm/m?"}
    assert "Check that 'b'" in found.reading.notes[1]
    found = read(tmp_path, f"Steel of 355 MPa\nt,a\n{elapsed(0)}", **BEGUN)
    assert (found.reading.units, found.reading.notes) == ({}, [])


@pytest.mark.parametrize(
    ("title", "step_ns"),
    [("Time in ms", 10**6), ("# Sample time (ms): 10", 10**9), ("Time [ms],10", 10**9)],
)
def test_a_unit_of_time_in_a_title(tmp_path, title, step_ns):
    times = read(tmp_path, f"{title}\ntime,a\n{elapsed(0)}", **BEGUN).times
    assert times[1] - times[0] == step_ns


def test_a_title_with_as_many_words_as_columns(on_file):
    done = on_file("assess dam", "Stresses in psi\n" + rows("{i}.5 {v} 0"))
    assert done.json()["points"]["2"]["highest_mpa"] == pytest.approx(0.06 * KSI_MPA)


def test_a_lone_first_zero_over_decimals_is_noted(on_file):
    count = on_file("count", "0\n" + rows("{v}.5"), "--unit MPa --column 1").json()
    assert (count["samples"], "--header-line 1" in count["warnings"][0]) == (7, True)


def test_a_title_contradicts_a_spectrum(on_file):
    text = "Stresses in ksi\nstress_range_mpa,count\n10,1500\n6,25000\n"
    assert "'Stresses in ksi' contradicts" in on_file("assess spectrum", text).err
    assert on_file("assess spectrum", text.replace("ksi", "MPa")).json()["cycles"] == 26_500


@pytest.mark.parametrize(
    "header",
    [
        "Stresses in ksi\nTime in ms,x,y (m),a,b",
        "Time in ms and stresses in ksi\nTime,X-coord,Z,a,b",
        "t_ms,x,y,a in ksi,b_ksi",
    ],
)
def test_a_dams_units_and_coordinates(on_file, header):
    body = "".join(f"{10 * i},120.5,35,{v / 100},0\n" for i, v in enumerate(SIX))
    done = on_file("assess dam", f"{header}\n{body}")
    assert (list(done.json()["points"]), done.err.count("a coordinate")) == (["a", "b"], 2)
    point = done.json()["events"][0]["points"]["a"]
    assert (point["peak_mpa"], point["peak_time_s"]) == pytest.approx((0.6 * KSI_MPA, 0.01))


BANDS = "lorry,stress_range_mpa,count\nA,100,1500\nB,60,25000\nC,40,350000\n"


@pytest.mark.parametrize(
    "text",
    [
        BANDS + ",100,376500\n",
        BANDS + "All lorries,47.3,376500\n",
        BANDS + "\nErgebnis,200,376500\nJe Band,66.7,125500\n",
        BANDS.replace("C,", "Subtotal,60,26500\nC,") + "Alle,100,376500\n",
        re.sub(r"(?m)^\w+,", "", BANDS) + "200,376500\n",
        re.sub(r"(?m)^\w+,", "", BANDS) + "\n,376500\n",
    ],
)
def test_a_sum_row_is_no_band(on_file, text):
    result = on_file("assess spectrum", text).json()
    assert (result["cycles"], result["damage"]) == (376_500, pytest.approx(0.0279, abs=5e-5))
    assert "summary row" in result["warnings"][0]


def test_a_sum_by_chance_stays(on_file):
    result = on_file(
        "assess spectrum", "stress_range_mpa,count\n90,10\n70,10\n50,20\n40,40\n"
    ).json()
    assert (result["cycles"], "40 is the sum" in result["warnings"][0]) == (80, True)


@pytest.mark.parametrize("text", ["a\n{}\n121.5\n", "a,k\n{}121.5,all\n"])
def test_a_sum_row_is_no_sample(on_file, text):
    body = rows("{v}.25," if "k" in text else "{v}.25").replace("-20.25", "-19.75")
    count = on_file("count", text.format(body), "--unit MPa").json()
    assert (count["samples"], count["max_range_mpa"]) == (6, 80)


@pytest.mark.parametrize(
    ("text", "column"),
    [
        (",0,1\n" + rows("{i},{v},7"), "0"),
        ("0,1\n" + rows("{v}.0,7.5"), "0"),
        ("0,101,102\n" + rows("{i},{v},7"), "101"),
        ("0\t7\t3\n" + rows("{i}.0\t{v}.0\t7.5"), "7"),
    ],
)
def test_numbers_as_names(on_file, text, column):
    count = on_file("count", text, f"--unit MPa --column {column}").json()
    assert (count["samples"], count["cycles"], count["max_range_mpa"]) == (6, 2.5, 80)
    assert "taken for the names" in count["warnings"][0]


def test_numbers_that_may_be_names(on_file):
    text = "0,101,102\n" + rows("{i},{v}.0,7.5", 1)
    assert "--header-line 1 if it does" in on_file("count", text, "--unit MPa --column 2").err
    assert on_file("count", text, "--unit MPa --column 101 --header-line 1").json()["samples"] == 6
    assert on_file("count", text, "--unit MPa --column 2 --header-line 0").json()["samples"] == 7
    count = on_file("count", "0,0,0\n" + rows("{i},{v}.5,7.5", 1), "--unit MPa --column 2").json()
    assert (count["samples"], count["warnings"]) == (7, [])


@pytest.mark.parametrize(
    ("command", "text", "flags", "cycles"),
    [
        ("count", f"time,a\n{stamped(10)}", "--unit MPa", 2.5),
        ("assess spectrum", BANDS, "", 376_500),
    ],
)
def test_a_footer_of_numbers_is_blamed_itself(on_file, command, text, flags, cycles):
    line = len(text.splitlines()) + 1
    assert f"line {line}" in on_file(command, text + "12,200\n", flags).err
    assert (
        on_file(command, text + "12,200\n", flags + " --skip-bad-lines").json()["cycles"] == cycles
    )


def test_two_names_over_a_date_a_clock_and_pm(tmp_path):
    found = read(tmp_path, "Data Ora a\n" + rows("2024-05-13 01:06:0{i} PM {v}"))
    assert (found.times[0], found["a"]) == (*ns("2024-05-13T13:06"), SIX)


def test_a_member_without_the_column_is_named(on_file):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        archive.writestr("1.csv", f"time,a\n{stamped(10)}")
        archive.writestr("2.csv", f"time,b\n{stamped(11)}")
    count = on_file("count", packed.getvalue(), "--unit MPa").json()
    assert (count["samples"], "'2.csv' has no column 'a'" in count["warnings"][1]) == (6, True)


def test_a_hidden_sheet_is_named(on_file):
    pytest.importorskip("fastexcel")
    packed = io.BytesIO()
    with pytest.importorskip("xlsxwriter").Workbook(packed) as book:
        for name, values in (("shown", [1, 2]), ("raw", SIX)):
            sheet = book.add_worksheet(name)
            for index, row in enumerate([("t", "a"), *enumerate(values)]):
                sheet.write_row(index, 0, row)
        sheet.hide()
    [warning] = on_file("count", packed.getvalue(), "--unit MPa").json()["warnings"]
    assert "'raw' (hidden). To read one of them, set --sheet" in warning
    assert on_file("count", packed.getvalue(), "--unit MPa --sheet raw").json()["cycles"] == 2.5
