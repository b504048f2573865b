from strainwatch.cli.output import print_table, tell


def test_a_table_fits_a_pipe_and_keeps_its_figures_whole(capsys):
    figures = ["1,234,567.891", "-1.2345e-07", "2024-05-13 10:00:00", "99.9 %"]
    rows = [["x" * 90, "some words " * 12, *figures]]
    print_table("", ["Name", "Reason", "Cycles counted so far", "Damage", "Last", "Share"], rows, 2)
    printed = capsys.readouterr().out
    assert max(map(len, printed.splitlines())) <= 100
    assert all(figure in printed for figure in figures) and printed.count("x") == 90


def test_control_characters_are_shown_as_text(capsys):
    tell("a\x1b[31m\x07\u202eb")
    assert capsys.readouterr().err == "a\\x1b[31m\\x07\\u202eb\n"
