import random
from datetime import UTC, datetime, time

import pytest

from cases import InputError
from cases.tables import having, read_table
from cases.tables.stamps import read_stamp, read_stamps
from tests.cases.vpp_samples import write, write_workbook

CLEAN = "bus,peak_kw\nZürich,4.5\n7,1200.25\n"
EXPECTED = [("Zürich", 4.5), (7, 1200.25)]


def table(path):
    return read_table(path, having("bus", "peak_kw"), "bus and peak_kw", sheet="pv")


def read(path):
    found = table(path)
    bus, peak = found.column("bus"), found.column("peak_kw")
    return [(bus.label(row), peak.number(row, 0)) for row in found.rows]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_encodings(tmp_path, encoding):
    (tmp_path / "t.csv").write_bytes(CLEAN.encode(encoding))
    assert read(tmp_path / "t.csv") == EXPECTED


@pytest.mark.parametrize(
    "text",
    [
        CLEAN.replace("\n", "\r"),
        '"bus,peak_kw"\n"Zürich,4.5"\n"7,""1200.25"""\n',
        "bus,peak_kw\nZürich,4.5 kW\n7,1200.25kW\n",
        "sep=;\nbus;peak_kw\nZürich;4,5\n7;1.200,25\n",
        "bus\tpeak_kw\nZürich\t4.5\n07\t1'200.25\n",
        'bus,peak_kw\nZürich,"4,5"\n7.0,"1\u00a0200,25"\n',
        'My roofs, 2024\n\nPeak (kW) , note, BUS,\nkW,,-\n 4.5, "a, b", Zürich\n\n   \n1.20025e3,,7\n,,,\n',
        "bus,peak_kw\nZürich,4.5\nbus,peak_kw\n# a remark\n7,１２００.２５",
    ],
)
def test_dialects(tmp_path, text):
    (tmp_path / "t.csv").write_bytes(text.encode())
    assert read(tmp_path / "t.csv") == EXPECTED


def test_a_workbook_is_known_by_its_content_and_its_sheet_by_its_header(tmp_path):
    rows = [["Roofs"], [], [None, "peak_kw", "bus"], [None, "4,5", "Zürich"], [None, 1200.25, 7]]
    assert read(write_workbook(tmp_path / "t.csv", notes=[["bus stops", "none"]], roofs=rows)) == EXPECTED
    assert read(write_workbook(tmp_path / "t.xlsx", old=rows[:4], PV=rows)) == EXPECTED
    assert read(write_workbook(tmp_path / "t.xlsx", S=[[line] for line in CLEAN.split()])) == EXPECTED
    with pytest.raises(InputError, match="sheets 'old', 'new' each hold"):
        read(write_workbook(tmp_path / "t.xlsx", old=rows, new=rows))


@pytest.mark.parametrize(
    ("rows", "value"),
    [
        ("bus,peak_kw\n1,1.234", 1.234),
        ("bus;peak_kw\n1;1,234\n2;0,5", 1.234),
        ("bus;peak_kw\n1;1.234\n2;0.5", 1.234),
        ("bus;peak_kw\n1;1.234\n2;2.000,5", 1234),
        ("bus;peak_kw\n1;1,234\n2;2,000.5", 1234),
    ],
)
def test_other_cells_settle_a_mark_before_three_digits(tmp_path, rows, value):
    assert read(write(tmp_path / "t.csv", rows))[0] == (1, value)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("bus;peak_kw\n1;1.234\n2;0,5", "row 2, column 'peak_kw': '1.234' may mean 1.234 or 1234"),
        ('bus,peak_kw\n1,"1,234"', "may mean"),
        ("bus,peak_kw\n1,4,5", "row 2: it has more cells"),
        ("bus,peak_kw\n\n1,", "row 3, column 'peak_kw': the cell is blank"),
        ("bus,peak_kw\n1,-4", "-4 is negative"),
        ("bus,peak_kw\n1,inf", "'inf' is not a number"),
        ("bus,peak_kw\n1,1e999", "must be at most"),
        ("bus,peak_kw\n1,4 MW", "'4 MW' is not a number"),
        ("bus,peak_kw\n1,1_000", "not a number"),
        ("bus,peak_kw\n,W\n1,4", "the unit under 'peak_kw' is 'W'"),
        ("bus,peak_mw\n1,4", "'peak_kw' is missing; is it 'peak_mw'"),
        ("bus,peak_kw,Peak kW\n1,4,5", "2 columns are called"),
        ('bus,peak_kw,note\n1,4,"open\n2,5,\n', "row 2: a quotation mark"),
        ("1,4\n2,5", "found no header"),
        ("", "the file is empty"),
        ("PK\x03\x04 and no more", "cannot be read as a workbook"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_named(tmp_path, text, message):
    with pytest.raises(InputError, match=message) as error:
        read(write(tmp_path / "t.csv", text))
    assert "t.csv" in str(error.value)


def test_hours_shares_and_flags(tmp_path):
    rows = [["bus", "peak_kw", "on"], [time(6, 30), "92%", True], ["6:30", 0.92, "WAHR"]]
    found = table(write_workbook(tmp_path / "t.xlsx", pv=rows))
    hour, share, flag = map(found.column, rows[0])
    assert [(hour.hours(r), share.number(r, 0, 1), flag.flag(r)) for r in found.rows] == [
        (6.5, 0.92, True)
    ] * 2


@pytest.mark.parametrize(
    "spelt",
    [
        "2024-10-27 14:00",
        "2024/10/27T14:00:00.000",
        "27.10.24 14:00 Uhr",
        "27/10/2024 14:00 - 27/10/2024 15:00",
        "10/27/2024 2:00 PM",
        "Oct 27, 2024 2:00 PM",
        "So., 27. Okt. 2024 14:00",
        "27-Oct-24 14:00",
        "20241027T1400",
        "45592,583333",
    ],
)
def test_spellings_of_a_moment(spelt):
    assert read_stamp(spelt) == datetime(2024, 10, 27, 14)


@pytest.mark.parametrize(
    "spelt",
    [
        "2024-10-27T01:00Z",
        "2024-10-27 06:30+0530",
        "27/10/2024 02:00:00 (CET)",
        "2024-10-26 24:00-01",
        "1729990800",
    ],
)
def test_spellings_of_an_offset(spelt):
    assert read_stamp(spelt) == datetime(2024, 10, 27, 1, tzinfo=UTC)


def test_the_column_settles_whether_day_or_month_comes_first(tmp_path):
    def first_month(*days):
        found = table(write(tmp_path / "t.csv", "bus,peak_kw\n" + "".join(f"{day}/2024,1\n" for day in days)))
        return read_stamps(found.column("bus"), found.rows)[0].month

    assert first_month("01/02", "13/02") == first_month("01/02", "02/02") == 2
    assert first_month("01/02", "01/13") == first_month("01/02", "01/03") == 1
    with pytest.raises(InputError, match=r"row 2.*either way round"):
        first_month("01/02")


def test_damaged_files_give_a_table_or_a_message(tmp_path):
    rng = random.Random(0)
    workbook = write_workbook(tmp_path / "t.xlsx", pv=[["bus", "peak_kw"], [1, 4.5]]).read_bytes()
    outcomes = set()
    for original in [CLEAN.encode(), CLEAN.encode("utf-16"), workbook] * 100:
        damaged = bytearray(original)
        damaged[rng.randrange(len(damaged))] = rng.choice([*b'\0\n",;.-\xff', rng.randrange(256)])
        (tmp_path / "damaged").write_bytes(damaged)
        try:
            outcomes.add(type(read(tmp_path / "damaged")))
        except InputError as error:
            assert "damaged" in str(error)
            outcomes.add(InputError)
    assert outcomes == {list, InputError}


def test_a_file_past_the_size_limit_is_refused_unread(tmp_path):
    path = tmp_path / "pv.csv"
    with path.open("wb") as file:
        file.truncate(600_000_000)
    with pytest.raises(InputError, match=r"pv\.csv: bytes: 600,000,000 asked for"):
        table(path)
