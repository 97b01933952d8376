import datetime
import io
import zipfile

import openpyxl
import pytest

from ampfit.capture.knobs.table import TableError, read_table, write_table
from ampfit.capture.knobs.takes import find_pairing
from ampfit.config.knobs import Knob
from ampfit.config.project import Signals

PLAIN = "dry,wet,Gain,bright\na.wav,é.wav,7.5,on\na.wav,2.wav,-2,off\n"
ROWS = [("a.wav", "é.wav", {"Gain": 7.5, "bright": "on"}), ("a.wav", "2.wav", {"Gain": -2, "bright": "off"})]


def read(folder, content):
    path = folder / "settings.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_table(path)


def rows(table):
    return [(row.dry, row.wet, row.setting) for row in table.rows]


def column(folder, *cells, delimiter=","):
    lines = [("dry", "wet", "gain"), *(("a", f"b{i}", f'"{cell}"') for i, cell in enumerate(cells))]
    return [row.setting["gain"] for row in read(folder, "\n".join(map(delimiter.join, lines))).rows]


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        PLAIN.replace("\n", "\r\n").encode("utf-8-sig"),
        PLAIN.replace("\n", "\r").encode("cp1252"),
        PLAIN.replace(",", "\t").encode("utf-16"),
        "sep=;\n" + PLAIN.replace(",", ";").replace("7.5", "7,5"),
        PLAIN.replace("7.5", '"7,5"').replace("-2", "\N{MINUS SIGN}2"),
        PLAIN.replace("7.5", "7.5 dB").replace("-2", "'-2dB"),
        "My amp,,,\n,,,\n" + PLAIN.replace(",", " , ") + ",,,\n# more on Monday\ndry,wet,Gain,bright\n",
        ",ID,Wet file,Notes,Dry File,Gain,bright\n0,1,é.wav,x,a.wav,7.5,on\n1,2,2.wav,,a.wav,-2,off\n,,,x,,,",
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, content):
    assert rows(read(tmp_path, content)) == ROWS


def test_a_workbook_is_read_from_the_sheet_with_the_takes_and_a_date_in_it_is_refused(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "takes.xlsx"
    book.active.append(["About this amp"])
    sheet = book.create_sheet()
    for row in [
        ["dry", "wet", "Gain", "bright"],
        *([dry, wet, *setting.values()] for dry, wet, setting in ROWS),
    ]:
        sheet.append(row)
    book.save(path)
    assert rows(read_table(path)) == ROWS
    sheet["C2"] = datetime.date(2026, 5, 7)
    book.save(path)
    with pytest.raises(TableError, match=r"row 2, column 'Gain': '2026-05-07.*' is a date"):
        read_table(path)


def xlsx(*lines, extra=b""):
    book, saved, content = openpyxl.Workbook(), io.BytesIO(), io.BytesIO()
    for line in lines:
        book.active.append(line)
    book.save(saved)
    with zipfile.ZipFile(saved) as before, zipfile.ZipFile(content, "w") as after:
        for name in before.namelist():
            after.writestr(name, before.read(name).replace(b"</sheetData>", extra or b"</sheetData>"))
    return content.getvalue()


def ods(*lines, repeats=1):
    cell = '<table:table-cell office:value-type="string"><text:p>{}</text:p></table:table-cell>'.format
    row = '<table:table-row table:number-rows-repeated="{}">{}</table:table-row>'.format
    body = "".join(row(repeats if at else 1, "".join(map(cell, line))) for at, line in enumerate(lines))
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr("content.xml", f'<table:table table:name="a">{body}</table:table>')
    return content.getvalue()


def test_a_workbook_is_read_whatever_its_extension_and_merged_cells(tmp_path):
    lines = [line.split(",") for line in PLAIN.split()]
    merged = b'</sheetData><mergeCells count="1"><mergeCell ref="H1:Z1048576"/></mergeCells>'
    assert rows(read(tmp_path, xlsx(*lines, extra=merged))) == rows(read(tmp_path, ods(*lines))) == ROWS


def test_a_cell_merged_over_rows_counts_for_each(tmp_path):
    lines = [line.split(",") for line in PLAIN.split()]
    lines[2][0] = None
    merged = b'</sheetData><mergeCells count="1"><mergeCell ref="A2:A1048576"/></mergeCells>'
    assert rows(read(tmp_path, xlsx(*lines, extra=merged))) == ROWS


def test_time_cells_are_clock_positions(tmp_path):
    times = [datetime.time(9), datetime.time(1, 30), datetime.timedelta(hours=12), datetime.time(15), 10.3]
    table = read(tmp_path, xlsx(["dry", "wet", "gain"], *(["a", "b", time] for time in times)))
    assert [row.setting["gain"] for row in table.rows] == [9, 13.5, 12, 15, 10.5]


def test_a_huge_table_is_refused_but_empty_rows_do_not_count(tmp_path):
    head, far = ["dry", "wet", "gain"], b'<row r="1048576"><c r="XFD1048576"><v>1</v></c></row></sheetData>'
    for content in (
        "dry,wet,g\n" + "a,b,1\n" * 10**6,
        ods(head, "ab1", repeats=10**6),
        xlsx(head, extra=far),
    ):
        with pytest.raises(TableError, match="too large"):
            read(tmp_path, content)
    assert rows(read(tmp_path, PLAIN + ",,,\n" * 10**5)) == ROWS


def test_columns_become_knobs_in_the_users_units_and_switches(tmp_path):
    table = read(tmp_path, "dry,wet,hz,tubes,master\na,b,2500,EL34,5\na,c,80,6L6,5\na,d,700,el34,5.0\n")
    hz, master = Knob(name="hz", low=80, high=2500), Knob(name="master", low=5, high=5)
    assert table.knobs == (hz, Knob(name="tubes", positions=("EL34", "6L6")), master)
    assert table.rows[2].setting == {"hz": 700, "tubes": "EL34", "master": 5}


@pytest.mark.parametrize(
    "cell",
    [
        "",
        "5-6",
        "1/2",
        "max",
        "7?",
        "~7",
        "6:00",
        "07. Mai",
        "5-Jun",
        "7.5.2026",
        "#REF!",
        "nan",
        "1,250",
        "2k",
    ],
)
def test_a_doubtful_cell_is_refused_by_row_and_column(tmp_path, cell):
    with pytest.raises(TableError, match=r"settings\.csv, row \d, column 'gain'") as caught:
        column(tmp_path, "3", cell, "4")
    assert cell in str(caught.value) and ("row 3" in str(caught.value) or cell == "2k")


def test_three_decimals_are_read_only_where_the_mark_is_known(tmp_path):
    assert (
        column(tmp_path, "1,250", "2,5", "0,125")
        == column(tmp_path, "1.250", "2.5", "0.125")
        == [1.25, 2.5, 0.125]
    )
    assert column(tmp_path, "1.250", "3") == [1.25, 3]
    with pytest.raises(TableError, match=r"may be 1\.25 or 1250"):
        column(tmp_path, "1.250", "800", delimiter=";")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("dry,wet,gain,tone\na,b,7,5,3\n", "row 2: has more cells.* not 7,5"),
        ("dry,wet,gain,tone,notes\na,b,7,5,3,\n", "row 2: has more cells"),
        ("dry,wet,gain,,tone\na,b,7,5,3\n", "row 2, column 4: it has no heading"),
        ("dry,wet,gain\na,b,1\n,c,2\n", "row 3, column 'dry': it is blank"),
        ("dry,wet,gain,Gain\na,b,1,2\n", "two columns are called"),
        ("dry,wet,notes\na,b,c\n", "no columns of knobs"),
        ('dry,wet,gain\na,"b,1\na,c,2\n', "never closed"),
        ("a,b,1\n", "no row has the headings"),
    ],
)
def test_a_malformed_table_is_refused(tmp_path, content, cause):
    with pytest.raises(TableError, match=cause):
        read(tmp_path, content)


def test_a_written_table_reads_back_and_holds_no_formula(tmp_path):
    takes = [
        ("a.wav", "=b, c.wav", {"wet": -0.125, "mode": "+hot"}),
        ("a.wav", "d.wav", {"wet": 3, "mode": "@x"}),
    ]
    write_table(tmp_path / "t.csv", takes)
    assert rows(read_table(tmp_path / "t.csv")) == takes
    assert "'=b" in (tmp_path / "t.csv").read_text()


def takes_of(folder, *lines):
    for name in (
        "di.wav",
        "wet/Café.wav",
        "wet/b.flac",
        *(f"{s}/{n}.wav" for s in ("d", "x", "y") for n in "12"),
    ):
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).touch()
    read(folder, "\n".join(["dry,wet,gain", *lines]))
    pairs = find_pairing(Signals(settings="settings.csv"), folder).pairs
    return [(pair.name, pair.dry.name, pair.file, pair.setting["gain"]) for pair in pairs]


@pytest.mark.parametrize(
    "typed", ["wet\\Café.wav", ".\\WET\\cafe\u0301.WAV", "wet/Café", "C:\\Users\\me\\amp\\wet\\Café.wav"]
)
def test_paths_from_other_systems_find_their_files(tmp_path, typed):
    assert takes_of(tmp_path, f"di.wav,{typed},1", "di.wav,wet/b.flac,2")[0] == (
        "Café",
        "di.wav",
        "wet/Café.wav",
        1,
    )


def test_cells_may_name_folders_of_paired_takes(tmp_path):
    expected = [
        (f"{f}/{n}", f"{n}.wav", f"{f}/{n}.wav", gain) for f, gain in (("x", 1), ("y", 2)) for n in "12"
    ]
    assert takes_of(tmp_path, "d,x,1", "d,y,2") == expected


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("di.wav,wet/c.wav,2", r"row 3, column 'wet': .*c\.wav: there is no such file"),
        ("di.wav,wet/b.flac,2", r"row 3, column 'wet': b\.flac is in row 2 too"),
        ("di.wav,x/1.wav,1", "only one setting, gain=1"),
    ],
)
def test_takes_that_cannot_be_learnt_from_are_refused(tmp_path, line, cause):
    with pytest.raises(TableError, match=cause):
        takes_of(tmp_path, "di.wav,wet/b.flac,1", line)
