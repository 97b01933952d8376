import io
import json
import re
import zipfile
from collections import Counter
from datetime import datetime

import openpyxl
import pytest
from support.listening import answer, build, csv_text, device, forms_rows, webmushra_rows

from ampfit.errors import FormatError
from ampfit.listening.answers.sheets import csv_sheet
from ampfit.listening.answers.store import collect, read_files
from ampfit.listening.key import REAL

PICKS = [REAL] * 17 + ["cnn"] * 10 + ["rnn"] * 3


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    """The test that was answered, in a workspace that has since been retrained."""
    workspace = tmp_path_factory.mktemp("answered")
    key = build(workspace, [device(), device("real")])
    forms, mushra = forms_rows(workspace, key, PICKS), webmushra_rows(workspace, key, 3)
    build(workspace, [device(seed=1)])
    return workspace, key, forms, mushra


@pytest.fixture
def read(built, tmp_path):
    def read(*contents, package=None):
        paths = [tmp_path / f"file{index}.csv" for index in range(len(contents))]
        for path, content in zip(paths, contents, strict=True):
            path.write_bytes(content if isinstance(content, bytes) else csv_text(content).encode())
        return collect(read_files(paths, built[0], package))

    return read


def said(collected):
    return [(response.package, response.judgements) for response in collected.responses]


def workbook(rows):
    book, content = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["Notes to self"])
    tab = book.create_sheet("Responses")
    for row in rows:
        tab.append(row)
    book.save(content)
    return content.getvalue()


def zipped(rows):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        archive.writestr("Listening test.csv", csv_text(rows))
        archive.writestr("__MACOSX/._Listening test.csv", b"\0\5")
    return content.getvalue()


def each_cell(change):
    return lambda rows: [[change(str(cell)) for cell in row] for row in rows]


def in_spanish(rows):
    return each_cell(lambda cell: {"Yes": "Sí"}.get(cell, cell))(rows)


SAVED_AS = {
    "xlsx": workbook,
    "zip": zipped,
    "semicolons and a mark": lambda rows: ("sep=;\r\n" + csv_text(rows, ";")).encode("utf-8-sig"),
    "UTF-16 with tabs": lambda rows: csv_text(in_spanish(rows), "\t").encode("utf-16"),
    "UTF-16 without a mark": lambda rows: csv_text(rows).encode("utf-16-be"),
    "Windows-1252": lambda rows: csv_text(in_spanish(rows), ";").encode("cp1252"),
    "old Mac": lambda rows: csv_text(in_spanish(rows)).replace("\r\n", "\r").encode("mac-roman"),
    "title and blank rows": lambda rows: [["Q4 test, real amps"], [], rows[0], ["", ""], *rows[1:], []],
    "capitals and spaces": each_cell(lambda cell: f" {cell.upper()}\N{NO-BREAK SPACE}"),
    "decimal commas": each_cell(lambda cell: f"{cell},0" if cell.isdigit() else cell),
    "exponents": each_cell(lambda cell: f"{int(cell):.2E}" if cell.isdigit() else cell),
    "columns reversed": lambda rows: [row[::-1] for row in rows],
    "headings repeated": lambda rows: [*rows[:5], rows[0], *rows[5:]],
}


def test_a_forms_export_is_unblinded_by_the_key_it_names(built, read):
    _, key, forms, _ = built
    responses = read(forms).responses
    assert {response.package for response in responses} == {key.package}
    assert Counter(response.judgements[1].choice for response in responses) == Counter(PICKS)
    second = responses[1].judgements[0]
    assert (second.difference, second.ratings) == (True, {REAL: 4, "cnn": 3, "rnn": 2})


def test_webmushra_scores_are_unblinded_without_the_training_page(built, read):
    responses = read(built[3]).responses
    expected = {REAL: 100, "cnn": 82, "rnn": 60, "(3.5 kHz anchor)": 20, "(7 kHz anchor)": 40}
    assert len(responses) == 3
    assert [judgement.ratings for judgement in responses[2].judgements] == [expected] * 2


def test_webmushras_own_anchors_are_still_read(built, read):
    names = {"(3.5 kHz anchor)": "anchor35", "(7 kHz anchor)": "anchor70"}
    own = {
        code: names[name]
        for trial in built[1].webmushra
        for code, name in trial.clips.items()
        if name in names
    }
    assert said(read([[own.get(cell, cell) for cell in row] for row in built[3]])) == said(read(built[3]))


@pytest.mark.parametrize("form", SAVED_AS)
def test_sheets_read_the_same_however_they_were_saved(built, read, form):
    for rows in built[2:]:
        assert said(read(SAVED_AS[form](rows))) == said(read(rows))


def test_webmushra_without_session_ids_still_tells_listeners_apart(built, read):
    assert said(read([row[:2] + row[3:] for row in built[3]])) == said(read(built[3]))


def test_retyped_titles_need_the_package_named_and_then_match_by_wording(built, read):
    _, key, forms, _ = built
    titles = ["Marca temporal"]
    for trial in key.forms:
        titles += ["Seleccione el equipo real", "¿Alguna diferencia notable entre los 3 audios?"]
        titles += [f"Califique la calidad [Audio {number}]" for number in trial.clips]
    with pytest.raises(FormatError, match=f"--package ID.*{key.package}"):
        read([titles, *forms[1:]])
    assert said(read([titles, *forms[1:]], package=key.package)) == said(read(forms))
    numbers = ["Time", *(f"q{number}" for number in range(1, 11))]
    assert said(read([[f"Answers to {key.package}"], numbers, *forms[1:]])) == said(read(forms))


def test_the_organisers_own_questions_are_passed_over(built, read):
    heading, *rows = built[2]
    extra = ["Q3. Years of playing", "Do you own a real amp?", f"{heading[1]} [Score]"]
    assert said(read([extra + heading, *([3, "Yes", "-- / 0", *row] for row in rows)])) == said(
        read(built[2])
    )


def test_skipped_questions_cost_only_themselves(built, read):
    heading, first, second, *_ = built[2]
    collected = read([heading[:-1], [first[0], "", "n/a", *first[3:-1]], second[:3], [second[0]]])
    assert [[judgement.size for judgement in r.judgements] for r in collected.responses] == [[3, 4], [2, 0]]
    assert "no column for Q10" in collected.notes[0]


@pytest.mark.parametrize(
    ("column", "cell", "message"),
    [(1, "Audio 4", "Audio 1 or"), (2, "No sé", "yes or no"), (2, "maybe", "yes or no"), (3, "6", "1 to 5"),
     (3, "3,5", "1 to 5"), (3, "3-4", "1 to 5"), (11, "x", "more cells")],
)  # fmt: skip
def test_a_doubtful_cell_is_refused_by_row(built, read, column, cell, message):
    heading, first, *_ = built[2]
    with pytest.raises(FormatError, match=rf"file0.csv, row 3: .*{message}"):
        read([heading, first, [*first[:column], cell, *first[column + 1 :]]])


def test_a_later_export_adds_only_its_new_rows(built, read):
    heading, *rows = built[2]
    dated = [[datetime(2024, 5, 6, 15, index, 7), *row[1:]] for index, row in enumerate(rows)]
    collected = read([heading, *rows[:20]], workbook([heading, *dated]))
    assert said(collected) == said(read(built[2]))
    assert collected.notes == ["20 repeated responses left out: each listener counts once."]


def test_listeners_who_agree_are_not_merged_and_an_edited_sheet_is_pointed_out(built, read):
    heading, *rows = built[2]
    assert len(read([heading, rows[0], rows[0]]).responses) == 2
    assert "remove the older file" in read(built[2], [heading, *rows[1:]]).notes[-1]


def test_an_answer_counts_once_however_it_arrives(built, read):
    text = json.dumps(answer(built[1], 1))
    changed = json.dumps(answer(built[1], 1, pick="cnn"))
    collected = read(text.encode(), f"Here you go:\n```\n{text}\n```".encode("utf-16"), changed.encode())
    assert [response.judgements[0].choice for response in collected.responses] == [REAL]
    assert "also answered otherwise" in collected.notes[0]


def test_files_that_are_not_answers_get_one_clear_error(built, read):
    _, key, forms, mushra = built
    text = json.dumps(answer(key, 1))
    for content, message in (
        (b"", "no headings"),
        (b"name,age\nAna,3\n", "no headings"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1\0\0", "Save it as CSV or xlsx"),
        (workbook(forms)[:900], "cut short"),
        (text[:200].encode(), "cut short"),
        (text.replace('"format_version": 1', '"format_version": 2').encode(), "Upgrade"),
        (text.replace(key.package, "pk00000000").encode(), "no key for package"),
        (text.replace(": 100", ": 101").encode(), "does not fit"),
        (re.sub("pk[0-9a-f]{8}", "pk00000000", csv_text(forms), count=1).encode(), "mixes the questions"),
        (csv_text(mushra).replace("reference", "anchor99").encode(), "has no clip"),
        (csv_text(mushra).replace(",100,", ",1000,").encode(), "from 0 to 100"),
        (csv_text([[*forms[0], "Comments"]]).encode() + b'1,,,,,,,,,,,"oops\n2,Audio 1\n', "never closed"),
    ):
        with pytest.raises(FormatError, match=f"file0.csv.*{message}"):
            read(content)


@pytest.mark.parametrize("delimiter", [";", "\t"])
def test_commas_in_comments_are_not_taken_for_the_delimiter(delimiter):
    rows = [("q1", "q2", "comments"), ("audio 2", "4,0", "dull, thin, 2, fizzy, harsh, and, well, odd")]
    sheet = csv_sheet("\n".join(map(delimiter.join, rows)), "sheet")
    assert [row.cells for row in sheet.rows] == rows
