"""Price files as they are downloaded."""

from datetime import UTC, timedelta
from zoneinfo import ZoneInfo

import pytest

from cases import InputError
from cases.vpp import build
from tests.cases import vpp_samples as samples
from tests.cases.vpp_samples import AUTUMN, SPRING, as_csv, periods, write, write_workbook

HOURS = {AUTUMN: 25, SPRING: 23, "2024-02-01": 24}
FORMATS = {
    "entsoe old": samples.entsoe_old,
    "entsoe new": samples.entsoe_new,
    "entsoe utc": lambda rows: samples.entsoe_new(rows, clock="UTC", zone=UTC),
    "entsoe eet": lambda rows: samples.entsoe_new(rows, clock="EET/EEST", zone=ZoneInfo("Europe/Helsinki")),
    "energy-charts": samples.energy_charts,
    "energy-charts german": lambda rows: samples.energy_charts(
        rows, ("Datum (MEZ)", "Day Ahead Auktion (CH)")
    ),
    "smard": samples.smard,
    "smard newest first": lambda rows: samples.smard(rows[::-1]),
    "smard english": samples.smard_english,
    "smard old": samples.smard_old,
}


@pytest.fixture
def scheduled(tmp_path):
    """A small plant's case, with each price file given as its text, its sheet's rows or its path."""
    folder = samples.small_plant(tmp_path / "plant")

    def schedule(date, **settings):
        for name in {"day_ahead", "capacity", "activation"} & set(settings):
            if isinstance(content := settings[name], str):
                settings[name] = write(tmp_path / f"{name}.csv", content)
            elif isinstance(content, list):
                settings[name] = write_workbook(tmp_path / f"{name}.xlsx", Zeitreihen0h15=content)
        return build(data=folder, date=date, **settings)

    return schedule


def day_ahead(case):
    return case.inputs["day_ahead_eur_mwh"]


@pytest.mark.mostly_slow
@pytest.mark.parametrize("date", HOURS)
@pytest.mark.parametrize("kind", FORMATS)
def test_every_format_gives_the_whole_day(scheduled, kind, date):
    hours = range(HOURS[date])
    assert day_ahead(scheduled(date, day_ahead=FORMATS[kind](periods(date)))) == [h - 2.25 for h in hours]
    quarters = FORMATS[kind](periods(date, 15))
    assert day_ahead(scheduled(date, day_ahead=quarters)) == [4 * h + 1.5 - 2.25 for h in hours]


def test_a_file_may_change_from_hours_to_quarters(scheduled):
    text = samples.entsoe_new(periods("2025-09-30", 60, 0) + periods("2025-10-01", 15, 0))
    prices = day_ahead(scheduled("2025-09-30", day_ahead=text, step_minutes=15, horizon_h=25))
    assert prices[92:] == [20.75] * 4 + [-2.25, -1.25, -0.25, 0.75]


def test_a_workbook_of_local_times(scheduled):
    rows = [[start.replace(tzinfo=None), price] for start, _, price in periods(AUTUMN)]
    sheet = [["Prices in 2024"], ["Date (GMT+2)", "Day Ahead Auction (CH)"], [None, "EUR/MWh"], *rows]
    assert day_ahead(scheduled(AUTUMN, day_ahead=sheet)) == [hour - 2.25 for hour in range(25)]


def test_zones(scheduled):
    rows = periods(AUTUMN)
    offers = [("DE-LU", "Sequence Sequence 2", 500), ("DE-LU", "Sequence Sequence 1", 100), ("FR", "", 200)]
    several = samples.entsoe_new(rows, offers)
    assert day_ahead(scheduled(AUTUMN, day_ahead=several, zone="de-lu"))[0] == 97.75
    assert day_ahead(scheduled(AUTUMN, day_ahead=samples.smard(rows), zone="AT"))[4] == 1001.75
    with pytest.raises(InputError, match=r"zone CH; set case\.zone to one of DE-LU, FR"):
        scheduled(AUTUMN, day_ahead=several)
    only = samples.entsoe_new(rows, offers[2:])
    assert any("those of FR" in note for note in scheduled(AUTUMN, day_ahead=only).notes)
    with pytest.raises(InputError, match="no prices for the zone CH"):
        scheduled(AUTUMN, day_ahead=only, zone="Schweiz")


def test_the_user_is_told_which_series_are_of_another_day(tmp_path):
    file = write(tmp_path / "prices.csv", samples.smard(periods(AUTUMN)))
    (note,) = [n for n in build(date=AUTUMN, day_ahead=file, horizon_h=1).notes if n.startswith("Not from")]
    assert "load_pu" in note and "capacity_up" in note and "2024-03-13" in note and "day_ahead" not in note


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text.replace(".2024", ".2023"), "no price for 2024-10-27 00:00.*from 2023-10-26"),
        (lambda text: text.replace('"2.75"', '"-"'), "row 31.*price for 2024-10-27 04:00 CET is blank"),
        (lambda text: text.replace('"27.10.2024 02:00 - 27.10.2024 03:00","0.75","EUR"\n', ""), "02:00 CET"),
        (lambda text: text + '"27.10.2024 05:00 - 27.10.2024 06:00","99","EUR"', "row 75.*a second price"),
        (lambda text: text.replace('"EUR"', '"PLN"'), "more than one unit.*'PLN'"),
        (lambda text: text.replace("EUR", "GBP"), "in GBP; set case.currency_per_eur"),
        (lambda text: text.replace('"27.10.2024 01', '"32.10.2024 01'), "row 27.*cannot be read as a date"),
        (lambda text: text.splitlines()[0], "no rows"),
        (lambda text: text.replace("Day-ahead Price [EUR/MWh]", "Load [MW]"), "found no header"),
        (
            lambda text: text.replace("Day-ahead Price [EUR/MWh]", "Day-ahead Total Load Forecast [MW]"),
            "no header",
        ),
    ],
)
def test_a_wrong_day_ahead_file_is_named(scheduled, change, message):
    with pytest.raises(InputError, match=f"day_ahead.csv.*{message}"):
        scheduled(AUTUMN, day_ahead=change(samples.entsoe_old(periods(AUTUMN))))


@pytest.mark.parametrize("date", HOURS)
def test_capacity_prices_follow_the_clock(scheduled, date):
    inputs = scheduled(date, capacity=samples.regelleistung(date)).inputs
    assert inputs["capacity_up_eur_mw_h"] == [12 * (hour // 4 + 1) for hour in inputs["hour"]]
    assert inputs["capacity_down_eur_mw_h"] == [120 * (hour // 4 + 1) for hour in inputs["hour"]]


def test_older_capacity_prices_are_for_the_whole_block(scheduled):
    prices = scheduled(SPRING, capacity=as_csv(samples.regelleistung(SPRING, "EUR/MW"), ";")).inputs
    assert prices["capacity_up_eur_mw_h"][:4] == [12 / 3] * 3 + [24 / 4]


def test_a_capacity_price_that_is_absent_or_blank(scheduled):
    rows = samples.regelleistung(AUTUMN)
    with pytest.raises(InputError, match="no price for 2024-03-31"):
        scheduled(SPRING, capacity=rows)
    rows[3][-1] = "-"
    with pytest.raises(InputError, match=r"row 4.*08:00 \(POS\) is blank"):
        scheduled(AUTUMN, capacity=rows)


@pytest.mark.mostly_slow
@pytest.mark.parametrize("date", HOURS)
@pytest.mark.parametrize(
    "stamp",
    [
        lambda start, end: start,
        lambda start, end: end,
        lambda start, end: start.replace(tzinfo=None) + timedelta(minutes=15),
    ],
    ids=["start", "end on the new clock", "end on the old clock"],
)
def test_swissgrid_stamps_the_start_or_the_end(scheduled, date, stamp):
    rows = periods(date, 15)
    up = [price for _, _, price in rows]
    sheet = samples.swissgrid([stamp(start, end) for start, end, _ in rows], up, [-price for price in up])
    mark = "start" if stamp(*rows[0][:2]) == rows[0][0] else None
    inputs = scheduled(date, activation=sheet, step_minutes=15, activation_stamps=mark).inputs
    assert inputs["activation_up_eur_mwh"] == [q - 2.25 for q in range(4 * HOURS[date])]
    assert inputs["activation_down_eur_mwh"][0] == 2.25


@pytest.mark.parametrize(("date", "first"), [("2024-02-01", -1.25), ("2025-02-01", -2.25)])
def test_a_swissgrid_file_cut_anywhere_goes_by_its_year(scheduled, date, first):
    starts, _, prices = zip(*periods(date, 15)[7:-7], strict=True)
    case = scheduled(date, activation=as_csv(samples.swissgrid(starts, prices, prices)), step_minutes=15)
    assert case.inputs["activation_up_eur_mwh"][0] == first


@pytest.mark.parametrize("date", HOURS)
def test_a_swissgrid_file_of_2024_filtered_to_one_date_keeps_its_end_stamps(scheduled, date):
    ends, prices = zip(*((end, p) for _, end, p in periods(date, 15) if str(end.date()) == date), strict=True)
    case = scheduled(date, activation=as_csv(samples.swissgrid(ends, prices, prices)), step_minutes=15)
    *known, last = case.inputs["activation_up_eur_mwh"]
    assert known == [q - 2.25 for q in range(4 * HOURS[date] - 1)] and last == known[-1]
    assert any("last quarter-hour is absent" in note and "activation_stamps" in note for note in case.notes)


def test_reserve_prices_are_converted_and_pass_over_flaws_on_other_dates(scheduled):
    date = "2026-01-15"
    starts = [start.astimezone(UTC) for start, _, _ in periods(date, 15, 0)]
    activation = as_csv([*samples.swissgrid(starts, range(1, 97), [5] * 96), ["Total", 1, 2, 3, 4, 5]])
    activation = activation.replace("Euro/", "CHF/").replace("Zeitstempel", "Zeitstempel (UTC)")
    capacity = as_csv([*samples.regelleistung(date, "(CHF/MW)/h"), ["2026-01-16", "", "aFRR", "?", 1, 1]])
    inputs = scheduled(date, activation=activation, capacity=capacity, chf_per_eur=0.5).inputs
    assert inputs["activation_up_eur_mwh"][0] == 2 * 2.5 and inputs["capacity_up_eur_mw_h"][0] == 2 * 12


def test_a_filled_spring_hour_does_not_block_other_dates(scheduled):
    text = samples.entsoe_old(periods(SPRING) + periods("2024-06-12")).replace('"",""', '"102","EUR"')
    assert day_ahead(scheduled("2024-06-12", day_ahead=text)) == [hour - 2.25 for hour in range(24)]


def test_swissgrids_zero_is_a_gap(scheduled):
    date = "2026-01-15"
    starts = [start for start, _, _ in periods(date, 15, 0)]
    up = [0] * 4 + [10, 0, 30, 0] + [0] * 4 + [-40] * 84
    case = scheduled(date, activation=samples.swissgrid(starts, up, [5] * 96))
    assert case.inputs["activation_up_eur_mwh"][:4] == [20, 20, -10, -40]
    (note,) = [note for note in case.notes if note.startswith("Activation")]
    assert "10 of 96" in note and "interpolation" in note and "00:00, 02:00" in note
    with pytest.raises(InputError, match="every price of 2026-01-15 is 0"):
        scheduled(date, activation=samples.swissgrid(starts, up, [0] * 96))


@pytest.mark.outside
class TestPublishedFiles:
    @pytest.fixture
    def file(self, outside):
        return lambda pattern: next((outside / "prices").glob(pattern))

    def test_they_give_the_default_days_prices(self, scheduled, file):
        default = build().inputs
        found = scheduled("2024-03-13", day_ahead=file("energy-charts*"), capacity=file("RESULT*")).inputs
        for name in ("day_ahead_eur_mwh", "capacity_up_eur_mw_h", "capacity_down_eur_mw_h"):
            assert found[name] == default[name]

    @pytest.mark.parametrize("date", [AUTUMN, SPRING])
    def test_publishers_agree_when_the_clock_changes(self, scheduled, file, date):
        swiss = day_ahead(scheduled(date, day_ahead=file("Gro*")))
        assert swiss == day_ahead(scheduled(date, day_ahead=file("energy-charts*")))
        assert len(swiss) == len(day_ahead(scheduled(date, day_ahead=file("GUI*")))) == HOURS[date]

    def test_the_old_entsoe_export(self, scheduled, file):
        german = day_ahead(scheduled(SPRING, day_ahead=file("Gro*"), zone="DE-LU"))
        assert day_ahead(scheduled(SPRING, day_ahead=file("Day-ahead*"))) == german
        with pytest.raises(InputError, match="is blank"):
            scheduled(AUTUMN, day_ahead=file("Day-ahead*"))

    def test_swissgrids_workbook_equals_its_csv(self, scheduled, file):
        first, second = (
            scheduled("2026-01-31", activation=file(f"Energie*.{s}")).inputs for s in ("xlsx", "csv")
        )
        for name in ("activation_up_eur_mwh", "activation_down_eur_mwh"):
            assert first[name] == pytest.approx(second[name]) and 0 not in first[name]
