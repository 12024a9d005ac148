"""One rule for day-ahead prices: a file's only reading is taken, and among several a setting decides."""

import random
from datetime import UTC, date, datetime, timedelta, timezone
from zoneinfo import ZoneInfo

import pytest

from cases import InputError
from cases.vpp.clock import Clock
from cases.vpp.readers.day_ahead import read_day_ahead
from cases.vpp.settings import read_settings
from tests.cases.vpp_samples import AUTUMN, SPRING, as_csv, periods, write, write_workbook

SUMMER = "2024-06-12"
HOURS = {SUMMER: 24, SPRING: 23, AUTUMN: 25}
PLAIN = "%Y-%m-%d %H:%M"


def table(header, *lines, day=SUMMER, minutes=60, around=1):
    """Each line is a template for one period. The day's prices `p` count 100, 101, … from local midnight."""
    rows = []
    for n, (start, end, price) in enumerate(periods(day, minutes, around)):
        p, midnight = price + 102.25, start.replace(hour=0, minute=0, fold=0).astimezone(UTC)
        values = {
            "t": f"{start:{PLAIN}}", "end": f"{end:{PLAIN}}", "at": start, "to": end, "n": n,
            "u": start.astimezone(UTC), "utc": f"{start.astimezone(UTC):{PLAIN}}", "iso": start.isoformat(),
            "plus1": f"{start.astimezone(timezone(timedelta(hours=1))):{PLAIN}}", "next": start.hour + 1,
            "helsinki": f"{start.astimezone(ZoneInfo('Europe/Helsinki')):{PLAIN}}",
            "count": (start.astimezone(UTC) - midnight) // timedelta(minutes=minutes) + 1,
            "epoch": int(start.timestamp()), "p": p, "comma": f"{p:.2f}".replace(".", ","), "ct": p / 10,
            "kwh": p / 1000, "chf": p * 0.9599, "dkk": p * 7.5, "ore": p * 0.75, "other": p + 400,
        }  # fmt: skip
        rows += [line.format(**values) for line in lines]
    return "\n".join([header] * bool(header) + rows) + "\n"


@pytest.fixture
def read(tmp_path):
    def prices_and_note(content, day=SUMMER, **settings):
        path = write(tmp_path / "prices.csv", content) if isinstance(content, str) else content
        chosen = read_settings({"day_ahead": path, **settings})
        clock = Clock.for_days(date.fromisoformat(day), ZoneInfo(chosen.timezone), chosen.step_minutes)
        found = read_day_ahead(path, clock, chosen)
        return found.series["day_ahead_eur_mwh"], "\n".join(found.notes)

    return prices_and_note


def counting(hours):
    return pytest.approx([100 + hour for hour in range(hours)])


BULK = "DateTime\tResolutionCode\tAreaCode\tAreaTypeCode\tAreaName\tMapCode\tPrice\tCurrency\tUpdateTime"
BULK_CH = "{utc}:00.000\tPT60M\t10YCH-SWISSGRIDZ\tBZN\tCH BZN\tCH\t{p}\tEUR\t2024-06-11 11:20:00.000"
BULK_PL = "{utc}:00.000\tPT60M\t10YPL-AREA-----S\tBZN\tPL BZN\tPL\t{dkk}\tPLN\t2024-06-11 11:20:00.000"
EMBER = (
    "Country,ISO3 Code,Datetime (UTC),Datetime (Local),Price (EUR/MWhe)",
    "Germany,DEU,{utc}:00,{t}:00,{p}",
)
ENERGINET = (
    "HourUTC;HourDK;PriceArea;SpotPriceDKK;SpotPriceEUR",
    "{utc};{t};DK1;1,00;{comma}",
    "{utc};{t};DK2;2,00;7,00",
)
TWO_ZONES = ("timestamp,price_CH,price_DE_LU", "{t},{other},{p}")
LONG = ("time,market,price", "{t},A,{other}", "{t},B,{p}")
RATE = {"currency_per_eur": 7.5}
READABLE = {
    "entsoe-py": [",0", "{iso},{p}"],
    "pandas index": [",Price", "{at},{p}"],
    "pandas row numbers": [",time,value", "{n},{t},{p}"],
    "pandas two header rows": [",price,price\n,DE,CH\ntime,,", "{at},{other},{p}"],
    "pandas zones": [",AT,CH,DE_LU", "{at},1,{p},2"],
    "no header": ["", "{t},{p}"],
    "price first": ["Preis;Zeit", "{comma};{t}"],
    "epoch": ["unix_seconds,price", "{epoch},{p}"],
    "awattar": ["start_timestamp,end_timestamp,marketprice,unit", "{epoch}000,{end},{p},Eur/MWh"],
    "entsoe bulk": [BULK, BULK_CH, {"zone": "CH"}],
    "entsoe bulk of zones": [BULK, BULK_PL, BULK_CH],
    "entsoe bulk in zloty": [BULK, BULK_CH, BULK_PL, {"zone": "Poland", **RATE}],
    "entsoe bulk with sequences": [
        "DateTime(UTC),ResolutionCode,AreaMapCode,ContractType,Sequence,Price[Currency/MWh],Currency",
        "{utc},PT60M,DE_LU,Day-ahead,2,{other},EUR",
        "{utc},PT60M,DE_LU,Intraday,1,{other},EUR",
        "{utc},PT60M,DE_LU,Day-ahead,1,{p},EUR",
    ],
    "ember": [*EMBER, {"zone": "DE"}],
    "energinet": ["HourUTC;SpotPriceEUR", "{utc};{comma}"],
    "energinet in full": [*ENERGINET, {"zone": "DK1"}],
    "opsd": [
        "utc_timestamp,cet_cest_timestamp,CH_load_actual,DE_LU_price_day_ahead,CH_price_day_ahead",
        "{utc}Z,{at:%Y-%m-%dT%H:%M:%S%z},5000,1,{p}",
    ],
    "nord pool": [
        "Delivery Start (CET);Delivery End (CET);NO1 Price (EUR);SE3 Price (EUR)",
        "{at:%d.%m.%Y %H:%M:%S};{to:%d.%m.%Y %H:%M:%S};1,5;{comma}",
        {"zone": "se3"},
    ],
    "nord pool's old files": [
        "Elspot Prices in DKK/MWh\nData was last updated 13-06-2024\n,Hours,SYS,DK1",
        "{at:%d-%m-%Y},{at:%H} - {to:%H},1,{dkk}",
        {"zone": "DK1", **RATE},
    ],
    "netztransparenz": [
        "Datum;von;Zeitzone von;bis;Zeitzone bis;Spotmarktpreis in ct/kWh",
        "{u:%d.%m.%Y};{u:%H:%M};UTC;{to:%H:%M};UTC;{ct}",
    ],
    "a version beside the price": ["Time Stamp,Name,LBMP,Price Version", "{t},WEST,{p},1"],
    "a flag and an id beside the price": ["time,price_id,price_final,price", "{t},{epoch:.0f}9,0,{p}"],
    "a town": ["Date;Hours;Oslo;Kr.sand", "{at:%d.%m.%Y};{at:%H} - {to:%H};7;{comma}", {"zone": "Kr.sand"}],
    "a town by its zone": ["time,Kr.sand,Tr.heim", "{t},{p},{other}", {"zone": "NO2"}],
    "a column named like francs": ["time,Franken,Schwaben", "{t},{p},{other}", {"zone": "Franken"}],
    "a zone named like cents": ["time,CENT price,WEST price", "{t},{p},{other}", {"zone": "cent"}],
    "a label named like öre": ["time,node,LMP", "{t},Ore,{p}", "{t},Lei,{other}", {"zone": "Ore"}],
    "two zones": [*TWO_ZONES, {"zone": "DE-LU"}],
    "zones by name, long": ["time,name,value", "{t},France,1", "{t},Switzerland,{p}"],
    "variables, long": ["time,variable,value,unit", "{t},load,5000,MW", "{t},price,{ct},ct/kWh"],
    "series, long": ["time,series,value", "{t},CH_load,9", "{t},DE_price,9", "{t},CH_price,{p}"],
    "currencies, long": ["time,price,currency", "{t},{other},NOK", "{t},{p},EUR"],
    "a label chosen": [*LONG, {"day_ahead_column": "B"}],
    "a column chosen": ["time,Mine (new),yours", "{t},{p},1", {"day_ahead_column": "mine_new"}],
    "wind beside it": ["timestamp,price_eur_mwh,wind_day_ahead", "{t},{p},9000"],
    "other prices beside it": [
        "time,gas_price,intraday_price,spot,Auction volume (MWh)",
        "{t},1,2,{p},45000",
    ],
    "a forecast beside it": ["time,price_forecast,price", "{t},1,{p}"],
    "euro per mwh": ["date from;date to;Euro per Mwh", "{at:%d.%m.%Y %H:%M};{to:%d.%m.%Y %H:%M};{p}"],
    "spot price": ["timestamp,spot_price_eur_mwh", "{t},{p}"],
    "french": ["Date;Prix de l'électricité (€/MWh)", "{t};{comma}", {"zone": "FR"}],
    "francs": ["timestamp,Price (CHF)", "{t},{chf}"],
    "rappen": ["Zeit,Preis\n,Rp./kWh", "{t},{ct}", {"chf_per_eur": 1}],
    "francs per kwh": ["Zeit,Preis (Fr./kWh)", "{t},{kwh}", {"chf_per_eur": 1}],
    "francs in the cells": ["time,price", "{t},CHF {chf}"],
    "cents": ["time,price_c_kwh", "{t},{ct}"],
    "øre": ["time,Pris (øre/kWh)", "{t},{ore}", RATE],
    "an unlisted currency": ["time,Price (THB/MWh)", "{t},{dkk}", RATE],
    "a unit set": ["time,price", "{t},{ct}", {"day_ahead_unit": "ct/kWh"}],
    "a code of a zone": ["time,AreaCode,price", "{t},10YFR-RTE------C,1", "{t},10YCH-SWISSGRIDZ,{p}"],
    "a scenario beside it": ["scenario,time,price_no_tax", "1,{t},{p}", {"zone": "CH"}],
    "a separator at each line's end": ["time,currency,price,", "{t},EUR,{p},"],
    "names as words": ["timestamp,Price De Lu,Price Ch", "{t},1,{p}"],
    "a second row of the header": ["time_utc,price\n,DKK", "{utc},{dkk}", RATE],
    "hours with a point": ["date,hour,price", "{at:%Y-%m-%d},{at.hour}.0,{p:E}"],
    "words run together": ["utctime,pricechf", "{utc},{chf}"],
    "an offset in words": ["time_utc_plus_1,price_eurct_kwh", "{plus1},{ct}"],
    "a garbled euro sign": ["time,Switzerland [¢æ/MWh]", "{t},{p}"],
    "centimes": ["time,Prix (c€/kWh)", "{t},{ct}"],
    "a word that is no unit": ["time,Wholesale DA/MWh", "{t},{p}"],
    "fixed offset": ["Time (UTC+1),Price [€/MWh]", "{plus1},{p}"],
    "a zone's name": ["time (Europe/Helsinki),price", "{helsinki},{p}"],
    "a clock in the title": ["Exported 2024-06-13 10:00 CET\nAll times are UTC\ntime,price", "{utc},{p}"],
    "a column of clocks": ["time,tz,price", "{t},{at:%Z},{p}"],
    "a clock set": ["time,price", "{utc},{p}", {"day_ahead_clock": "UTC"}],
    "CET without summer time": ["time (CET),price", "{plus1},{p}", {"day_ahead_clock": "UTC+1"}],
    "local time before UTC": ["local,time_utc,price", "{helsinki},{utc},{p}"],
    "an ISO interval": ["period,price", "{iso}/{iso},{p}"],
    "ends": ["period_end,price", "{end},{p}"],
    "ends set": ["time,price", "{end},{p}", {"day_ahead_stamps": "end"}],
    "date and hour": ["Date,Hour,Price", "{at:%Y-%m-%d},{at.hour},{p}"],
    "hours from 1": ["Data;Ora;PUN", "{at:%Y%m%d};{count};{comma}"],
    "hours from 1 by the clock": ["Date,Hour Ending,Price", "{at:%Y-%m-%d},{next},{p}"],
    "date and span": [
        "Trade date,Delivery day,Time,Price",
        "2024-01-01,{at:%Y-%m-%d},{at:%H:%M}-{to:%H:%M},{p}",
    ],
    "a time column chosen": ["a,b,price", "{t},{utc},{p}", {"day_ahead_time_column": "a"}],
}


@pytest.mark.mostly_slow
@pytest.mark.parametrize("layout", READABLE)
def test_a_layout_gives_the_whole_day_and_the_clock_changes(read, layout):
    *lines, settings = READABLE[layout] + [{}] * isinstance(READABLE[layout][-1], str)
    for day, hours in HOURS.items():
        assert read(table(*lines, day=day, around=int(day == SUMMER)), day, **settings)[0] == counting(hours)


@pytest.mark.parametrize(
    ("lines", "settings", "message"),
    [
        (EMBER, {"zone": "CH"}, "no prices for the zone CH; set case.zone to one of DE-LU"),
        (["Prices in Germany\ntime,price", "{t},1"], {"zone": "CH"}, "no prices for the zone CH"),
        (["time (IST),price", "{t},1"], {}, "clock IST.*set case.day_ahead_clock"),
        (ENERGINET, {}, "set case.zone to one of DK1, DK2"),
        (TWO_ZONES, {"zone": "CH", "day_ahead_column": "price_DE_LU"}, "no prices for the zone CH"),
        (TWO_ZONES, {"day_ahead_column": "cost"}, "no series 'cost'.*'price_CH', 'price_DE_LU'"),
        (LONG, {}, "case.day_ahead_column to one of 'price' of 'A', 'price' of 'B'"),
        (
            ["time,buy_price,sell_price", "{t},1,2"],
            {},
            "day_ahead_column to one of 'buy_price', 'sell_price'",
        ),
        (["time,Spot (CHF),Endkunde (EUR)", "{t},1,2"], {}, "2 series could be"),
        (["time,wind_day_ahead", "{t},1"], {}, "names a day-ahead price.*'wind_day_ahead'"),
        (["time,Biomasse [MWh]", "{t},1"], {}, "names a day-ahead price"),
        (["time,variable,value", "{t},load,1"], {}, "names a day-ahead price"),
        (["Actual load\ntime,CH", "{t},1"], {}, "names a day-ahead price"),
        (["time,SpotPriceDKK", "{t},1"], {}, "in DKK; set case.currency_per_eur"),
        (["time,price (kr/MWh)", "{t},1"], {}, "set case.currency_per_eur"),
        (["time,price", "{t},£1"], {}, "in GBP; set case.currency_per_eur"),
        (["time,price_eur,currency", "{t},1,PLN"], {}, "'price_eur' and 'PLN'; set case.day_ahead_unit"),
        (["time,Price (EUR/MWh)", "{t},1"], {"day_ahead_unit": "ct/kWh"}, "the file says 'Price"),
        (["time,Price (CHF)", "{t},1"], {"day_ahead_unit": "EUR/MWh"}, "the file says 'Price"),
        (["time,price", "{t},1"], {"day_ahead_unit": "MW"}, "day_ahead_unit must be like"),
        (["time_utc,price", "{t},1"], {"day_ahead_clock": "Europe/London"}, "'time_utc' is in UTC"),
        (["time,price", "{iso},1"], {"day_ahead_clock": "UTC"}, "has other offsets"),
        (["time,price", "{t},1"], {"day_ahead_clock": "UTC+99"}, "day_ahead_clock must be like"),
        (["end,price", "{t},1"], {"day_ahead_stamps": "start"}, "mark each period's end"),
        (["a,b,price", "{t},{utc},1"], {}, "day_ahead_time_column to one of 'a', 'b'"),
        (["time,price", "{t},1"], {"day_ahead_time_column": "b"}, "must be one of 'time'"),
    ],
)
def test_several_readings_or_a_contradiction_are_refused(read, lines, settings, message):
    with pytest.raises(InputError, match=message):
        read(table(*lines), **settings)


def test_one_line_says_what_was_read_and_what_was_assumed(read):
    prices, note = read(table("time,price", "{t},{ct}"))
    assert prices[0] == 10 and "\n" not in note
    for assumed in (
        "EUR/MWh (case.day_ahead_unit)",
        "Europe/Zurich (case.day_ahead_clock)",
        "CH (case.zone)",
    ):
        assert assumed in note.partition("Assumed")[2]
    note = read(table("start_utc,price_ch_chf_mwh", "{utc},{chf}"))[1]
    assert "Assumed" not in note and all(part in note for part in ("UTC", "CHF/MWh", "chf_per_eur=0.9599"))


@pytest.mark.mostly_slow
@pytest.mark.parametrize(
    "flaw",
    ["2024-03-31 02:00,102", "2024-02-30 01:00,1", "2024-05-01 00:07,x", "2024-05-01 00:00,1,5", "Total,7"],
)
def test_a_flaw_on_another_date_does_not_block_this_one(read, flaw):
    lines = table("time,price", "{t},{p}").splitlines()
    for position in (1, 2, 30, len(lines)):
        assert read("\n".join([*lines[:position], flaw, *lines[position:]]))[0] == counting(24)


def test_a_flaw_on_this_date_is_named(read):
    text = table("time,price", "{t},{p}")
    with pytest.raises(InputError, match=r"no price for 2024-06-12 05:00.*row 31.*cannot be read as a date"):
        read(text.replace("06-12 05:00", "06-12 o5:00"))
    with pytest.raises(InputError, match=r"row 28.*skips.*case\.day_ahead_clock"):
        read(table("time,price", "{plus1},{p}", day=SPRING), SPRING)


def test_the_clock_changes_show_what_a_label_does_not(read):
    def year(header, line):
        return table(header, line, day=SPRING) + table("", line) + table("", line, day=AUTUMN)

    with pytest.raises(InputError, match=r"ignores the clock changes.*case\.day_ahead_clock"):
        read(year("time,price", "{utc},{p}"))
    with pytest.raises(InputError, match="ignores the clock changes"):
        read(year("time (CET),price", "{plus1},{p}"))
    assert read(year("time,price", "{t},{p}"))[0] == counting(24)
    assert read(year("Time (GMT+1),price", "{t},{p}"))[0] == counting(24)
    assert read(year("Time (GMT+1),price", "{plus1},{p}"))[0] == counting(24)


@pytest.mark.parametrize("day", HOURS)
def test_numbered_quarter_hours(read, day):
    text = table("date,period,price", "{at:%Y-%m-%d},{count},{p}", day=day, minutes=15)
    assert read(text, day, step_minutes=15)[0] == counting(4 * HOURS[day])


def test_a_column_for_each_hour(read):
    hours = ["Hour 1", "Hour 2", "Hour 3A", "Hour 3B", *(f"Hour {hour}" for hour in range(4, 25))]
    rows = [
        ["Delivery day", *hours, "Baseload"],
        ["31/03/2024", 100, 101, "", "", *range(102, 123), 1],
        ["12/06/2024", 100, 101, 102, "", *range(103, 124), 1],
        ["27/10/2024", *range(100, 125), 1],
    ]
    for day, count in HOURS.items():
        assert read(as_csv(rows), day)[0] == counting(count)


def test_a_workbook_with_dates_and_times_apart(read, tmp_path):
    starts = [datetime(2024, 6, 12, hour) for hour in range(24)]
    prices = [["Tag", "Uhrzeit", "Preis"], *([t.date(), t.time(), 100 + t.hour] for t in starts)]
    load = [["Zeit", "Last"], *([t, 5] for t in starts)]
    assert read(write_workbook(tmp_path / "prices.xlsx", load=load, prices=prices))[0] == counting(24)


@pytest.mark.slow
def test_any_mix_of_clock_unit_shape_and_order_gives_the_same_prices(read):
    rng = random.Random(0)
    clocks = [("time", "{t}"), ("time", "{iso}"), ("TimeUTC", "{utc}"), ("Date (UTC+01:00)", "{plus1}")]
    units = [
        ("EUR/MWh", "{p}"),
        ("Eurocent/kWh", "{ct}"),
        ("€/kWh", "{kwh}"),
        ("CHF/MWh", "{chf}"),
        ("DKK", "{dkk}"),
    ]
    for _ in range(40):
        day, clock, (unit, price) = rng.choice(list(HOURS)), rng.choice(clocks), rng.choice(units)
        zone, other = rng.sample(["CH", "FR", "DE-LU", "NO2", "Austria"], 2)
        wide = [
            clock,
            (f"{zone} price [{unit}]", price),
            (f"{other} price [{unit}]", "1"),
            (f"{zone} load", "2"),
        ]
        long = [clock, ("area", "ZONE"), ("value", "PRICE"), ("unit", unit)]
        columns = rng.choice([wide, long])
        header, line = map(rng.choice(",;\t").join, zip(*rng.sample(columns, 4), strict=True))
        offers = [(zone, price), (other, "1")] if columns is long else [("", "")]
        header, *rows = table(
            header, *(line.replace("ZONE", z).replace("PRICE", p) for z, p in offers), day=day
        ).splitlines()
        text = "\n".join([header, *rows[:: rng.choice([1, -1])]])
        assert read(text, day, zone=zone, **RATE)[0] == counting(HOURS[day]), text[:200]
