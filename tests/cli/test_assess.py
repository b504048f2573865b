import shlex
import subprocess
import sys

import pytest
from pytest import approx

from tests.conftest import ROOT
from tests.sites import peer_damage

DECK = ROOT / "examples" / "aluminium-deck"
WHEELS = ("assess", "traffic", "--wheel-stresses", DECK / "wheel-stresses.csv")
ALUMINIUM = ("--transverse-shares", "50,36,14", "--curve", "EN1999:32-3.4")
HEADER = "stress_range_mpa,count\n"
SPECTRUM = HEADER + "100,1e5\n60,1e6\n40,1e7\n20,1e8\n"


@pytest.fixture
def table(tmp_path):
    def write(text):
        (tmp_path / "table.csv").write_text(text, encoding="utf-8")
        return tmp_path / "table.csv"

    return write


@pytest.fixture
def spectrum(cli, table):
    return lambda text, *flags: cli(
        "assess", "spectrum", table(text), "--curve", "EN1993:71", *flags
    )


def test_spectrum(spectrum):
    result = spectrum(SPECTRUM, "--json", "--period-years", 100, "--design-life-years", 100).json()
    assert result["damage"] == approx(0.96417, abs=5e-6)
    assert [band["damage"] for band in result["bands"]] == approx(
        [1e5 / 715_822, 1e6 / 3_313_991, 1e7 / 19_130_593, 0]
    )
    assert result["safe_life_years"] == approx(100 / 0.96417, rel=1e-5)
    assert (result["verdict"], result["curve"]) == ("meets-design-life", "EN1993:71")
    printed = spectrum(SPECTRUM, "--gamma-mf", 1.35, "--design-life-years", 1).out
    for words in ("3.2859 in 1 year", "γMf 1.35", "falls short of"):
        assert words in printed


def test_the_fatigue_limit_is_judged_on_the_factored_ranges_that_occur(spectrum):
    text = HEADER + "40,1e7\n100,0\n"
    under = spectrum(text, "--json").json()
    assert (under["damage"], under["verdict"]) == (0, "infinite-life")
    assert under["miner_sum"] == approx(1e7 / 19_130_593)
    assert "Miner sum" in spectrum(text).out
    assert spectrum(text, "--json", "--gamma-mf", 1.35).json()["damage"] > 2
    assert spectrum(text + "53,1\n", "--json").json()["damage"] > 0.52


def test_a_curve_of_ones_own_and_headers_as_people_write_them(spectrum):
    text = "Count,Note,Stress range [N/mm²]\n1000,a,100\n,,\n"
    result = spectrum(text, "--curve", "{range_mpa=50, slopes=[4]}", "--json").json()
    assert result["damage"] == approx(1000 * 16 / 2e6)


def test_an_undefined_correction_is_told(spectrum):
    flags = ("--mean-stress-correction", "goodman", "--ultimate-strength-mpa", 400, "--json")
    outcome = spectrum("stress_range_mpa,stress_mean_mpa,count\n10,400,3\n", *flags)
    assert outcome.json()["damage"] == approx(3)
    assert "no value for 3 cycles" in outcome.err


def test_a_long_table_prints_its_worst_bands(spectrum):
    printed = spectrum(HEADER + "".join(f"{size},1\n" for size in range(300, 0, -1))).out
    assert "The 100 most damaging of 300 bands" in printed
    assert "26,512" in printed  # the endurance at 300 MPa


@pytest.mark.parametrize(
    ("text", "flags", "status", "message"),
    [
        ("stress_amplitude_mpa,count\n50,1\n", (), 1, "named stress_range_mpa"),
        (HEADER + "100,1\n-5,1\n", (), 1, "-5.0 in data row 2"),
        (HEADER + "100,1\n60,\n50,1\n", (), 1, "count is empty in data row 2"),
        (HEADER + "100,1\n90,1\n80,1\nChecked,3\n", (), 1, "table.csv"),
        (HEADER + "100,0\n", (), 1, "no cycle"),
        (HEADER, (), 1, "table.csv"),
        (SPECTRUM, ("--compression-factor", 0.6), 1, "stress_mean_mpa"),
        (SPECTRUM, ("--curve", "EN1993:70"), 2, "--curve: there is no curve"),
        (SPECTRUM, ("--curve", "{range_mpa"), 2, "--curve: write the table"),
        (SPECTRUM, ("--gamma-mf", 0), 2, "--gamma-mf"),
        (SPECTRUM, ("--period-years", "nan"), 2, "above 0"),
        (SPECTRUM, ("--mean-stress-correction", "walker"), 2, "needs --walker-exponent"),
    ],
)
def test_spectrum_refusals(spectrum, text, flags, status, message):
    outcome = spectrum(text, *flags)
    assert (outcome.status, outcome.out) == (status, "")
    assert message in outcome.err


@pytest.mark.parametrize(
    ("category", "mix", "thousands_of_wheels", "cycles", "damage", "printed_life"),
    [
        (2, "long", [500, 150, 50, 150, 75, 250, 100, 800], 1_879_000, 1.157779, 0.86342),
        (
            3,
            "medium",
            [125, 37.5, 25, 56.25, 18.75, 37.5, 12.5, 118.75],
            395_375,
            0.211984,
            4.71533,
        ),
    ],
)
def test_the_published_aluminium_deck(
    cli, category, mix, thousands_of_wheels, cycles, damage, printed_life
):
    traffic = ("--category", category, "--mix", mix, "--ignore-compression")
    result = cli(*WHEELS, *ALUMINIUM, *traffic, "--json").json()
    assert [wheel["count"] / 1000 for wheel in result["traffic"]["wheels"]] == thousands_of_wheels
    assert len(result["bands"]) == 21
    assert result["cycles"] == approx(cycles)
    assert result["damage"] == approx(damage, abs=5e-7)
    assert result["safe_life_years"] == approx(printed_life, rel=5e-4)
    endurance = {band["stress_range_mpa"]: band["endurance_cycles"] for band in result["bands"]}
    assert [endurance[size] for size in (26.2, 28.1, 40.7, 43.5, 45.8)] == approx(
        [3_947_440, 3_111_275, 882_915, 704_168, 591_013], abs=0.5
    )


def test_the_commands_of_the_example_give_its_figures(cli, monkeypatch):
    monkeypatch.chdir(DECK)
    page = (DECK / "README.md").read_text(encoding="utf-8")
    commands = [line for line in page.splitlines() if line.startswith("strainwatch ")]
    assert len(commands) == 2
    for command in commands:
        result = cli(*shlex.split(command)[1:], "--json").json()
        assert f"{result['damage']:.6f}" in page
        assert f"{result['safe_life_years']:.5f}" in page


def test_compressive_wheels_count_unless_left_out(cli):
    assert (
        len(cli(*WHEELS, *ALUMINIUM, "--category", 2, "--mix", "long", "--json").json()["bands"])
        == 24
    )


def test_model_3_over_an_influence_line(cli, table):
    line = table("position_m,Stress (MPa/kN)\n0,0\n10,0.25\n20,0\n")
    command = ("assess", "traffic", "--influence-line", line, "--model", 3, "--category", 2)
    command += ("--curve", "EN1993:71", "--amplification", 1.25)
    assert cli(*command, "--json").json()["damage"] == approx(0.25 * (1.25 * 76.8 / 71) ** 3)
    assert "model 3 lorry" in cli(*command).out
    compressed = ("--compression-factor", 0.6, "--static-stress-mpa", -200, "--json")
    assert cli(*command, *compressed).json()["bands"][0]["effective_range_mpa"] == approx(57.6)


@pytest.mark.parametrize(
    ("flags", "status", "message"),
    [
        ((), 2, "needs --mix"),
        (("--mix", "50,50"), 2, "give 5 percentages"),
        (("--mix", "long", "--transverse-shares", "50,36,13"), 2, "add up to 100"),
        (("--mix", "long", "--transverse-shares", "50,50"), 2, "give 3 percentages"),
        (("--mix", "long", "--compression-factor", 0.6), 2, "--static-stress-mpa"),
        (("--mix", "long", "--model", 3), 2, "--mix is for model 4"),
        (("--model", 3), 1, "no stress is given for wheel FLM3 60 kN"),
    ],
)
def test_traffic_refusals(cli, flags, status, message):
    outcome = cli(*WHEELS, *ALUMINIUM, "--category", 2, *flags)
    assert (outcome.status, outcome.out) == (status, "")
    assert message in outcome.err


@pytest.mark.parametrize(
    ("flag", "text", "message"),
    [
        ("--influence-line", "position_m,stress_mpa\n0,0\n1,1\n", "_mpa_per_kn"),
        ("--influence-line", "position_m,stress_mpa_per_kn\n0,0\n1,0\n", "no cycle"),
        ("--wheel-stresses", "wheel_type,wheel_load_kn,stress_mpa\nA,35,1\na,35,2\n", "two rows"),
    ],
)
def test_traffic_tables_that_are_refused(cli, table, flag, text, message):
    traffic = ("--model", 3, "--category", 1, "--curve", "IIW:90")
    outcome = cli("assess", "traffic", flag, table(text), *traffic)
    assert outcome.status == 1
    assert message in outcome.err


def test_curves(cli):
    listing = cli("curves").out
    assert "DNV-RP-C203, 2016" in listing
    assert "rib to deck" in listing
    assert "52.31" in cli("curves", "en1993").out
    assert "curve = { range_mpa = 32.0" in cli("curves", "EN1999:32-3.4").out
    document = cli("curves", "--json").json()
    names = {curve["curve"] for curve in document["curves"]}
    assert {detail["curve"] for detail in document["deck_details"]} < names
    assert cli("curves", "EN1993:70").status == 2


def test_reading_results_loads_no_compiler():
    modules = ("damage", "life", "aashto", "reliability", "spectra")
    code = "".join(f"import strainwatch.fatigue.{name};" for name in modules)
    code += "import sys; print(sorted({'numba', 'scipy'} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


@pytest.fixture
def lorries(cli, tmp_path):
    """Load model 3 on a line under which one pair of axles gives a chosen range, twice a lorry."""

    def assess(range_mpa, *flags):
        top = range_mpa / 120
        (line := tmp_path / "line.csv").write_text(
            f"position_m,stress_mpa_per_kn\n0,0\n0.5,{top}\n1,0\n"
        )
        model = ["--model", 3, "--lorries-per-year", 300_000, "--curve", "EN1993:71"]
        return cli("assess", "traffic", "--influence-line", line, *model, *flags)

    return assess


def test_equivalent_lorries_prove_no_fatigue_limit(lorries):
    result = lorries(52.18, "--json").json()
    yearly = peer_damage({(52.18, 0): 4 * 300_000})
    assert result["under_fatigue_limit"] and result["damage"] == pytest.approx(yearly)
    assert result["safe_life_years"] == pytest.approx(4.2, abs=0.05)
    harmless = lorries(20, "--json").json()
    assert harmless["verdict"] == "not-judged" and "load model 1 or 2" in harmless["reasons"][0]
    assert "not judged" in lorries(20).out


def test_an_equivalent_range_names_its_period(lorries):
    result = lorries(52.65, "--design-life-years", 100, "--json").json()
    assert result["damage_per_year"] == pytest.approx(0.2449, abs=5e-4)
    assert result["design_equivalent_range_mpa"] == pytest.approx(206, abs=0.5)
    assert result["utilisation"] == pytest.approx(206.1 / 71, abs=0.01)
    shown = lorries(52.65, "--design-life-years", 100).out
    assert (
        "206.1 MPa at 2e6 cycles, for the damage of 100 years" in shown and "2.9 in stress" in shown
    )
    assert "for the damage of 1 year" in lorries(52.65).out
