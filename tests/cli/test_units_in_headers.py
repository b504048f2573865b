"""Units that a name or a title states, only suggests, or seems to."""

import pytest

from tests.connectors.read import read

# MPa in one of each unit, from NIST SP 811.
KSI, KSF, KGF = 6.894757, 0.04788026, 0.0980665
DAM = "--type", "arch", "--tensile-strength-mpa", 3, "--json"


@pytest.fixture
def dam(cli, tmp_path):
    def run(header, *flags):
        (tmp_path / "a.csv").write_text(f"{header}\n0,0\n0.1,4\n0.2,-1\n0.3,2\n")
        return cli("assess", "dam", tmp_path / "a.csv", *DAM, *flags)

    return run


def peak_mpa(done):
    [point] = done.json()["points"].values()
    return pytest.approx(point["highest_mpa"], rel=1e-6)


@pytest.mark.parametrize(
    "header",
    [
        *(f"time,{name}" for name in ("crown", "PA", "crown_PA", "Point pa", "a_UE", "bar 12")),
        "Stress history, Kinzua Dam, PA\ntime,a",
        "Units: N, mm\ntime,a",
    ],
)
def test_mpa_is_assumed_aloud(dam, header):
    done = dam(header)
    assert (peak_mpa(done), "MPa is assumed" in done.err) == (4, True)


@pytest.mark.parametrize(
    ("header", "unit_mpa"),
    [
        ("time,crown_Pa", 1e-6),
        ("time,crown (PA)", 1e-6),
        ("time,crown_kpa", 1e-3),
        ("time,crown_kN_m2", 1e-3),
        ("time,crown_ksf", KSF),
        ("time,crown kg/cm2", KGF),
        ("time,crownKsi", KSI),
        ("time,crown_ksi_max", KSI),
        ("Stresses in ksi\ntime,a", KSI),
    ],
)
def test_an_inferred_unit_is_said_and_yields(dam, header, unit_mpa):
    done, given = dam(header), dam(header, "--unit", "MPa")
    assert (peak_mpa(done), "going by a name or title" in done.err) == (4 * unit_mpa, True)
    assert (peak_mpa(given), "as given" in given.err) == (4, True)


@pytest.mark.parametrize("name", ["S1 [ksi] node 12", '"Stress (ksi), Point: 12"'])
def test_a_unit_in_brackets_holds_anywhere_in_a_name(dam, name):
    assert peak_mpa(dam(f"time,{name}")) == 4 * KSI
    assert "is in ksi, not MPa" in dam(f"time,{name}", "--unit", "MPa").err


@pytest.mark.parametrize(
    "header",
    ["time,crown_bar", "time,S1_PSI", "time,a tons/ft2", "Units: kip, in\ntime,a"],
)
def test_a_unit_in_doubt_is_asked_for(dam, header):
    refused = dam(header)
    assert (refused.status, "in doubt. Give --unit" in refused.err) == (1, True)
    assert peak_mpa(dam(header, "--unit", "bar")) == 0.4


def test_a_site_goes_by_its_own_unit(cli, tmp_path):
    text = "Time,girder_kPa,girder_PA\n2024-05-13 10:00,1,2\n2024-05-13 10:01,5,0\n"
    assert list(read(tmp_path, text).reading.units) == ["girder_kPa"]
    flags = "--timezone", "UTC", "--curve", "EN1993:71", "--column", "girder_kPa"
    done = cli("init", tmp_path / "log.csv", "-o", tmp_path, "--unit", "microstrain", *flags)
    assert (done.status, "is inferred" in done.out) == (0, True)
    done = cli("run", tmp_path / "site.toml", "--direct")
    assert done.status == 0
    assert "suggests kPa, but it is taken in microstrain" in done.out + done.err


@pytest.mark.parametrize(
    ("header", "is_read"),
    [
        ("Stress range (MPa),Count (%)", False),
        ("stress_range_mpa,count %", False),
        ("stress_range_mpa,count\nMPa,%", False),
        ("Counts in thousands\nstress_range_mpa,count", False),
        ("Cycles x 10^6\nstress_range_mpa,count", False),
        ("stress_range_mpa,count\nMPa,cycles", True),
        ("For 2 million lorries with 20 % overload\nstress_range_mpa,count", True),
        ("Plate 20 x 1000\nstress_range_mpa,count", True),
    ],
)
def test_a_spectrum_counts_cycles(cli, tmp_path, header, is_read):
    (tmp_path / "a.csv").write_text(f"{header}\n100,10\n60,90\n")
    done = cli("assess", "spectrum", tmp_path / "a.csv", "--curve", "EN1993:71", "--json")
    assert done.json()["cycles"] == 100 if is_read else "cycles" in done.err or "share" in done.err
    assert done.status == (not is_read)
