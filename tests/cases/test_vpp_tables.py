"""A user's folder of tables."""

import csv

import pytest

from cases import InputError
from cases.vpp import build, write_tables
from tests.cases.vpp_samples import AUTUMN, SPRING, as_csv, day_table, small_plant, write, write_workbook

BUSES = "bus,peak_load_kw,substation\nstation,0,1\nhouse,1,0\n"
LINES = "from_bus,to_bus,r_ohm,x_ohm,rating_kva\n"
EVS = "bus,charger_kw,battery_kwh,efficiency,daily_kwh,leaves_h,returns_h\n"
HEAT_PUMPS = "bus,power_kw,cop,conductance_kw_per_k,capacitance_kwh_per_k\n"


def fingerprint(**settings):
    return build(horizon_h=8, **settings).compile().fingerprint()


@pytest.mark.slow
def test_tables_written_out_and_saved_by_a_spreadsheet_give_the_same_problem(tmp_path):
    paths = write_tables(tmp_path)
    expected = fingerprint()
    assert len(paths) == 7 and fingerprint(data=tmp_path) == expected
    for number, path in enumerate(paths):
        header, *rows = (row[::-1] for row in csv.reader(path.read_text().splitlines()))
        path.unlink()
        header = [name.upper().replace("_", " ") for name in header]
        if number % 2:
            cells = [[float(cell) for cell in row] for row in rows]
            write_workbook(path.with_suffix(".xlsx"), Sheet1=[["Title"], header, *cells])
        else:
            text = as_csv([["Title"], [], header, *rows], ";").replace(".", ",")
            path.with_name(path.name.upper()).write_text(text, encoding="utf-16")
    assert fingerprint(data=tmp_path) == expected


def test_writing_never_overwrites(tmp_path):
    edited = write(tmp_path / "pv.csv", "mine")
    with pytest.raises(InputError, match=r"already holds pv\.csv"):
        write_tables(tmp_path)
    assert list(tmp_path.iterdir()) == [edited] and edited.read_text() == "mine"


def test_a_device_table_may_be_empty_or_absent(tmp_path):
    case = build(data=small_plant(tmp_path, pv="", evs=EVS + ",,,\n", battery="bus,power_kw\n"))
    assert len(case.model.pv_p) == len(case.model.ev_energy) == len(case.model.battery_energy) == 0
    assert "no table of batteries, heat_pumps" in case.notes[0] and "battery.csv" in case.notes[1]


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        (
            {"lines": LINES + "station,house,1,1,9\nhouse,station,1,1,9"},
            "lines.csv, row 3: the grid is meshed",
        ),
        ({"buses": BUSES + "barn,1,0"}, r"lines.csv: the grid is split.*barn.*buses.csv, row 4"),
        ({"lines": LINES + "station,barn,1,1,9"}, "lines.csv, row 2, column 'to_bus': bus barn is unknown"),
        ({"lines": LINES + "station,house,1,1,-9"}, "lines.csv, row 2, column 'rating_kva': -9 is negative"),
        ({"buses": BUSES + "House,1,0"}, "buses.csv, row 4: bus House is listed twice"),
        ({"buses": BUSES + "barn,1,1"}, r"buses.csv, row 4.*a second substation"),
        ({"buses": BUSES.replace("0,1", "0,0")}, "no bus is marked as the substation"),
        ({"pv": "bus,peak_kw\nhouse,1\n9,1"}, "pv.csv, row 3, column 'bus': bus 9 is unknown"),
        ({"pv": "bus,peak_kw\nhouse,lots"}, "pv.csv.*lots"),
        ({"pv": "bus,peak_kw\nhouse,\nhouse,4"}, "pv.csv, row 2.*blank"),
        ({"batteries": "bus,power_kw,energy_kwh,efficiency\nhouse,1,1,92"}, "92 must be at most 1"),
        ({"evs": EVS + "house,0.5,60,0.9,10,6,18"}, "evs.csv, row 2: the EV cannot charge what it drives"),
        ({"evs": EVS + "house,11,60,0.9,45,6,18"}, "cannot charge what it drives.*below 12 kWh"),
        ({"evs": EVS + "house,11,60,0.9,5,18,6"}, "must return after it leaves"),
        ({"heat_pumps": HEAT_PUMPS + "house,5,4,20,0.3"}, r"heat_pumps.csv, row 2.*capacitance"),
        ({"day": day_table([0, 1, 3])}, r"day.csv, row 4.*hour 2 is missing"),
        ({"day": day_table([0, 1, 1])}, "hour 1 is given twice"),
        ({"day": day_table(pv_pu=52)}, r"day.csv, row 2, column 'pv_pu'"),
    ],
)
def test_a_wrong_table_is_named_with_its_row(tmp_path, tables, message):
    with pytest.raises(InputError, match=message):
        build(data=small_plant(tmp_path, **tables))


def test_a_missing_or_doubled_table_is_refused(tmp_path):
    with pytest.raises(InputError, match="must be a folder"):
        build(data=tmp_path / "absent")
    write_workbook(small_plant(tmp_path) / "Lines.xlsx", lines=[])
    with pytest.raises(InputError, match="are the same table"):
        build(data=tmp_path)
    (tmp_path / "day.csv").unlink()
    with pytest.raises(InputError, match=r"no day\.csv"):
        build(data=tmp_path)


def test_devices_that_only_some_conditions_defeat_get_a_note(tmp_path):
    small_plant(tmp_path, evs=EVS + "house,11,60,0.9,42,6,18", heat_pumps=HEAT_PUMPS + "house,0.1,4,0.3,20")
    notes = " ".join(build(data=tmp_path).notes)
    assert "evs.csv, row 2: at the largest error" in notes and "row 2: the heat pump is too small" in notes


@pytest.mark.parametrize(
    ("hours", "settings", "expected"),
    [
        (range(24), {"date": AUTUMN}, [0, 1, 2, *range(2, 24)]),
        (range(24), {"date": SPRING}, [0, 1, *range(3, 24)]),
        (range(25), {"date": AUTUMN}, range(25)),
        ([0, 1, 2, *range(2, 24)], {"date": AUTUMN}, range(25)),
        ([0, 1, *range(3, 24)], {"date": SPRING}, range(23)),
        (range(23, -1, -1), {}, range(23, -1, -1)),
        (range(48), {}, range(48)),
        (range(6), {}, range(6)),
        (range(24), {"horizon_h": 26}, [*range(24), 0, 1]),
        (range(2), {"step_minutes": 15}, [0, 0, 0, 0, 1, 1, 1, 1]),
        ([quarter / 4 for quarter in range(8)], {}, [1.5, 5.5]),
        (["0:00", "0:15", "0:30", "0:45"], {"step_minutes": 15}, range(4)),
    ],
)
def test_the_day_table_is_laid_on_the_clock(tmp_path, hours, settings, expected):
    small_plant(tmp_path, day=day_table(hours, day_ahead_eur_mwh=list(range(len(hours)))))
    assert build(data=tmp_path, **settings).inputs["day_ahead_eur_mwh"] == list(expected)


def test_the_tariff_may_be_a_column_which_a_setting_replaces(tmp_path):
    small_plant(tmp_path, day=day_table(range(2), tariff_chf_mwh=[80, 120]))
    assert build(data=tmp_path).inputs["tariff_chf_mwh"] == [80, 120]
    assert build(data=tmp_path, tariff_chf_mwh=0).inputs["tariff_chf_mwh"] == [0, 0]
