import pytest

from ampfit.tables import text_table


def test_columns_line_up_under_headings_of_several_lines():
    text = text_table([["lstm", "0.5"], ["音箱", "12.25"]], ["Model", "Test\nESR"], right=[1])
    assert text.splitlines() == ["        Test", "Model    ESR", "-" * 12, "lstm     0.5", "音箱   12.25"]


def test_headings_and_rows_are_each_optional():
    assert text_table([["gain", "5", ""], ["bright", "on", "up"]]) == "gain    5\nbright  on  up"
    assert text_table([], ["a", "b"]) == "a  b\n----"
    assert text_table([]) == ""


@pytest.mark.parametrize("name", ["[bold]a[/bold]", "[/]", ":smile:", "a\\[b]", "x " * 200 + "y"])
def test_users_text_stays_text_in_any_terminal(name, monkeypatch):
    for variable, value in {"FORCE_COLOR": "1", "COLUMNS": "20", "TERM": "dumb"}.items():
        monkeypatch.setenv(variable, value)
    assert text_table([[name]], [name]).splitlines()[::2] == [name, name]


def test_control_characters_break_no_row():
    assert text_table([["a\x1b[2J\nb", "1"]]) == "a [2J b  1"


def test_a_name_that_does_not_fit_gets_a_line_of_its_own():
    rows = [["a very long name", "1"], ["short", "2"]]
    assert text_table(rows, width=10).splitlines() == ["a very long name", "       1", "short  2"]
