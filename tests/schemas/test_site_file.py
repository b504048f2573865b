import pytest

from tests.sites import Site


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("gate_mpa", "gate_mp", "details.weld.gate_mp: unknown key. Did you mean 'gate_mpa'?"),
        ("gate_mpa", "gate", "Did you mean 'gate_mpa'?"),
        ("[details.", "[detail.", "detail: unknown key. Did you mean 'details'?"),
        (
            'channel = "s"',
            'channel = "S"',
            "details.weld.channel: there is no channel 'S'. Did you mean 's'?",
        ),
        (
            'source = "logger"',
            'source = "loger"',
            "channels.s.source: 'loger' is not defined. Did you mean 'logger'?",
        ),
        ('curve = "EN1993:71"', "", "details.weld.curve: this key is required"),
        ("EN1993:71", "EN1993:72", "details.weld.curve:"),
        ('"MPa"', '"microstrain"', "details.weld.youngs_modulus_mpa:"),
        (
            "gate_mpa = 0",
            "gate_mpa = -1",
            "details.weld.gate_mpa: must be greater than or equal to 0",
        ),
        ('unit = "MPa"', 'unit = "MPa"\ncolumn = "time_utc"', '"time_utc logged"'),
        ("gate_mpa = 0", "gate_mpa = nan", "details.weld.gate_mpa:"),
        ("gate_mpa = 0", "gate_mpa = 1,5", "decimal point"),
        ("gate_mpa = 0", 'residue = "repeat"', "Did you mean 'repeated'?"),
        ('"UTC"', '"Europe/Amsterdamm"', "Did you mean 'Europe/Amsterdam'?"),
        ('"incoming/*"', r'"C:\data\*"', "single quotes"),
    ],
)
def test_a_mistake_names_the_key_and_the_mend(site, cli, old, new, message):
    site.path.write_text(site.path.read_text().replace(old, new))
    outcome = cli("run", site.path, "--direct")
    assert outcome.status == 2
    assert str(site.path) in outcome.err
    assert message in outcome.err
    assert not (site.folder / "store").exists()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_as_notepad_saves_it(site, encoding):
    text = site.path.read_text().replace("Test", "Brücke")
    site.path.write_text(text, encoding=encoding, newline="\r\n")
    assert site.status()["site"] == "Brücke"


def test_no_site_file(tmp_path, cli):
    outcome = cli("status", tmp_path)
    assert outcome.status == 2
    assert "strainwatch init" in outcome.err


def test_a_password_is_not_repeated(tmp_path, cli):
    outcome = cli("status", Site(tmp_path, site='catalog = "mysql://me:hunter2@127.0.0.1/db"').path)
    assert outcome.status == 2
    assert "site.catalog" in outcome.err
    assert "hunter2" not in outcome.err


def test_a_unit_edited_against_the_stored_files_computes_nothing(site, cli):
    site.add("a.csv", range(3), **{"s [MPa]": [0.0, 80, 0]})
    site.run()
    site.path.write_text(site.path.read_text().replace('"MPa"', '"ksi"'))
    for command in (["run", "--direct"], ["reprocess", "--dry-run"]):
        outcome = cli(command[0], site.path, command[1])
        assert outcome.status == 2
        assert "channels.s.unit" in outcome.err
    assert site.weld()["max_range_mpa"] == 80


def test_an_impossible_range_points_to_the_unit(site):
    site.add("a.csv", range(3), [0.0, 80_000, 0])
    site.run()
    assert "Check the unit" in site.weld()["warnings"][0]
