"""Day-ahead prices in ENTSO-E's XML, OMIE's files and JSON, and what their values show."""

import json
from datetime import UTC, date
from zoneinfo import ZoneInfo

import pandas as pd
import pytest

from cases import InputError, vpp
from cases.vpp.clock import Clock
from cases.vpp.readers.day_ahead import read_day_ahead
from cases.vpp.settings import read_settings
from tests.cases.vpp_samples import AUTUMN, SPRING, day_table, periods, small_plant

SUMMER = "2024-06-12"
DAYS = pytest.mark.parametrize("day", [SUMMER, SPRING, AUTUMN])
STEPS = pytest.mark.parametrize("minutes", [60, 15])


def starts(day=SUMMER, minutes=60):
    return [start.astimezone(UTC) for start, _, _ in periods(day, minutes, 0)]


def prices(day=SUMMER, minutes=60):
    return [100.125 + n for n in range(len(starts(day, minutes)))]


@pytest.fixture
def read(tmp_path):
    def prices_and_notes(content, day=SUMMER, minutes=60, encoding="utf-8", **settings):
        (path := tmp_path / "prices").write_text(content, encoding)
        chosen = read_settings({"day_ahead": path, **settings})
        clock = Clock.for_days(date.fromisoformat(day), ZoneInfo(chosen.timezone), minutes)
        found = read_day_ahead(path, clock, chosen)
        return found.series["day_ahead_eur_mwh"], found.notes

    return prices_and_notes


def time_series(day=SUMMER, minutes=60, shift=0, without=(), **fields):
    fields = {"in_Domain.mRID": "10YCH-SWISSGRIDZ", "currency_Unit.name": "EUR", "curveType": "A03"} | fields
    end = periods(day, minutes, 0)[-1][1].astimezone(UTC)
    points = "".join(
        f"<Point><position>{n}</position><price.amount>{price + shift}</price.amount></Point>\n"
        for n, price in enumerate(prices(day, minutes), start=1)
        if n not in without
    )
    return (
        f"<TimeSeries>{''.join(f'<{name}>{value}</{name}>' for name, value in fields.items())}"
        "<price_Measure_Unit.name>MWH</price_Measure_Unit.name><Period><timeInterval>"
        f"<start>{starts(day)[0]:%Y-%m-%dT%H:%MZ}</start><end>{end:%Y-%m-%dT%H:%MZ}</end></timeInterval>"
        f"<resolution>PT{minutes}M</resolution>{points}</Period></TimeSeries>"
    )


def document(*series, root="Publication_MarketDocument", kind="A44"):
    return (
        f'<?xml version="1.0" encoding="utf-8"?>\n<{root} xmlns="urn:iec62325.351:tc57wg16:451-3:x:7:3">'
        f"<type>{kind}</type>{''.join(series)}</{root}>"
    )


SEQUENCE = "classificationSequence_AttributeInstanceComponent.position"


@DAYS
@STEPS
def test_entsoe_xml_on_any_day(read, day, minutes):
    content = document(time_series("2024-06-11", 75 - minutes, 400), time_series(day, minutes))
    assert read(content, day, minutes)[0] == prices(day, minutes)


def test_a_point_that_is_left_out_repeats_the_last_only_under_a03(read):
    expected = prices()
    expected[5:7], expected[23] = [expected[4]] * 2, expected[22]
    assert read(document(time_series(without=(6, 7, 24))))[0] == expected
    with pytest.raises(InputError, match="no price for 2024-06-12 05:00"):
        read(document(time_series(without=(6,), curveType="A01")))


@pytest.mark.parametrize(
    ("other", "settings"),
    [
        ({SEQUENCE: 2, "minutes": 15}, {}),
        ({"contract_MarketAgreement.type": "A07"}, {}),
        ({"in_Domain.mRID": "10YNO-2--------T"}, {}),
        ({"currency_Unit.name": "CHF"}, {}),
        ({"cancelledTS": "A01"}, {}),
        ({"minutes": 15}, {"day_ahead_column": "PT60M"}),
    ],
)
def test_the_auction_among_other_series(read, other, settings):
    assert read(document(time_series(shift=400, **other), time_series()), **settings)[0] == prices()


@pytest.mark.parametrize(
    ("code", "zone"),
    [("10YNO-2--------T", "NO2"), ("10Y1001A1001A46L", "SE3"), ("10YAT-APG------L", "Austria")],
)
def test_a_zone_by_its_code(read, code, zone):
    content = document(time_series(shift=400), time_series(**{"in_Domain.mRID": code}))
    assert read(content, zone=zone)[0] == prices()


def test_xml_with_a_prefix_and_in_utf_16(read):
    prefixed = document(time_series()).replace("</", "\0").replace("<", "<e:").replace("\0", "</e:")
    assert read(prefixed.replace("<e:?", "<?").replace("xmlns", "xmlns:e"), encoding="utf-16")[0] == prices()


def marginalpdbc(day=SUMMER, minutes=60):
    lines = [
        f"{day.replace('-', ';')};{n};{p + 400};{p};" for n, p in enumerate(prices(day, minutes), start=1)
    ]
    return "\n".join(["MARGINALPDBC;", *lines, "*\n"])


def report(day=SUMMER, minutes=60, by_row=False):
    spelt, values = f"{date.fromisoformat(day):%d/%m/%Y}", prices(day, minutes)
    names = [f"H{n // 4 + 1}Q{n % 4 + 1}" if minutes == 15 else n + 1 for n in range(len(values))]
    rows = [
        ["Precio marginal en el sistema español (EUR/MWh)", *values],
        ["Precio marginal en el sistema portugués (EUR/MWh)", *(p + 400 for p in values)],
        ["Energía total del mercado Ibérico (MWh)", *(p * 200 for p in values)],
    ]
    if by_row:
        rows = zip(
            ["Fecha", *[spelt] * len(values)], ["Periodo", *range(1, len(values) + 1)], *rows, strict=True
        )
    else:
        rows = [["", *names], *rows]
    title = f"OMIE - Mercado de electricidad;Fecha Emisión :01/02/2024 - 13:10;;{spelt};Mercado diario;;"
    return "\n".join([title, "", *(";".join(map(str, row)).replace(".", ",") + ";" for row in rows), ";;;\n"])


@pytest.mark.mostly_slow
@DAYS
@STEPS
@pytest.mark.parametrize("layout", [marginalpdbc, report, lambda *when: report(*when, by_row=True)])
def test_omie(read, layout, day, minutes):
    content = layout(SUMMER.replace("12", "03")) + layout(day, minutes)
    assert read(content, day, minutes, "latin-1", zone="Spain")[0] == prices(day, minutes)


@pytest.mark.parametrize("layout", [marginalpdbc, report])
def test_omies_portuguese_prices_are_on_madrids_clock(read, layout):
    content = layout() + layout("2024-06-13")
    expected = [price + 400 for price in prices()[1:] + prices()[:1]]
    assert read(content, zone="PT", timezone="Europe/Lisbon")[0] == expected


def test_omies_old_cents(read):
    content = report().replace(" en el sistema español (EUR/MWh)", " (Cent/kWh)")
    assert read(content, zone="ES")[0] == pytest.approx([10 * price for price in prices()])


SECONDS = [int(start.timestamp()) for start in starts(AUTUMN)]
PAIRS = [[1000 * second, price] for second, price in zip(SECONDS, prices(AUTUMN), strict=True)]
FRAME = pd.DataFrame({"load": 45000.123456, "price": prices(AUTUMN)}, pd.DatetimeIndex(starts(AUTUMN)))
RECORDS = [{"marketprice": p, "start_timestamp": t, "end_timestamp": t + 3_600_000} for t, p in PAIRS]
JSON = {
    "aWATTar": {"object": "list", "data": [r | {"unit": "Eur/MWh"} for r in RECORDS]},
    "Energy-Charts": {"unix_seconds": SECONDS, "price": prices(AUTUMN), "unit": "EUR / MWh"},
    "SMARD": {"meta_data": {"created": PAIRS[0][0]}, "series": [*PAIRS, [1730070000000, None]]},
    "cents": {"unit": "ct/kWh", "prices": [{"value": p / 10, "x": t / 1000} for t, p in PAIRS]},
    "zones": {"DE": [[t, p + 1] for t, p in PAIRS], "CH": PAIRS},
    "two parts": {"today": RECORDS[:9], "tomorrow": RECORDS[9:]},
    "responses": [{"created": "2024-10-26T12:00:00Z", "id": n, "data": RECORDS[n::2]} for n in (0, 1)],
    "pasted": f"```json\n// from the API\n{json.dumps(PAIRS)}\n```",
    "lines": FRAME.reset_index().to_json(orient="records", lines=True),
    **{f"frame as {how}": FRAME.to_json(orient=how) for how in ("columns", "index", "split", "table")},
    **{f"flat as {how}": FRAME.reset_index().to_json(orient=how) for how in ("columns", "index", "split")},
    **{f"series as {how}": FRAME.price.to_json(orient=how) for how in ("index", "split")},
    **{f"times in {unit}": FRAME.to_json(date_unit=unit) for unit in ("s", "us", "ns")},
    "values": FRAME.price.reset_index().to_json(orient="values"),
    "ISO times": FRAME.to_json(date_format="iso"),
}  # fmt: skip


@pytest.mark.mostly_slow
@pytest.mark.parametrize("content", JSON.values(), ids=JSON)
def test_json(read, content):
    text = content if isinstance(content, str) else json.dumps(content, indent=1)
    assert read(text, AUTUMN)[0] == pytest.approx(prices(AUTUMN))


def table(header, line):
    rows = (
        line.format(t=t.isoformat(), p=p, n=n, kwh=p / 1000)
        for n, (t, p) in enumerate(zip(starts(), prices(), strict=True))
    )
    return "\n".join([header, *rows])


ACKNOWLEDGEMENT = document(
    "<Reason><text>No matching data</text></Reason>", root="Acknowledgement_MarketDocument"
)
REFUSED = [
    (ACKNOWLEDGEMENT, "failed query: 'No matching data'"),
    (document(root="GL_MarketDocument", kind="A65"), "a <GL_MarketDocument> of type A65"),
    (document(time_series())[:-40], "XML is damaged or cut short"),
    (document(time_series(curveType="A02")), "TimeSeries 1: its curveType is A02"),
    (document(time_series()).replace(">24<", ">25<"), "position '25' is none of its period's 1 to 24"),
    (document(time_series()).replace("PT60M", "P1D"), "resolution 'P1D'"),
    (document(time_series()).replace("<end>2024", "<end>2124"), "quarter-hours"),
    (document(time_series(), time_series(shift=1)), "TimeSeries 2, column 'Price': a second price"),
    (document(time_series(), time_series(minutes=15)), "day_ahead_column to one of .*PT60M.*PT15M"),
    ('<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', "DOCTYPE is not read"),
    ("<!DOCTYPE html><html></html>", "a web page"),
    (marginalpdbc(), "set case.zone to one of ES, PT"),
    (marginalpdbc(minutes=15)[:600], r"ends with period \d+, but has 24 hours or 96"),
    (report().replace("diario", "intradiario"), "intraday market"),
    (json.dumps(JSON["aWATTar"])[:-9], "JSON is damaged or cut short"),
    ('{"detail": "no content"}', "holds no series with times.*no content"),
    (json.dumps({"unix_seconds": SECONDS, "price": prices()}), "has 25 entries, but 'price' has 24"),
    (json.dumps({"unit": "MW", "series": PAIRS}), "no header that names a day-ahead price"),
    (table("time,RRP,Price Version", "{t},{p},1"), "'Price Version' is named like a price.* one of 'RRP'"),
    (table("time,price row,RRP", "{t},{n},{p}"), "one of 'RRP', 'price row'"),
    (table("time,price node,value", "{t},61752,{p}"), "one of 'value', 'price node'"),
]  # fmt: skip


@pytest.mark.parametrize(("content", "message"), REFUSED, ids=[message for _, message in REFUSED])
def test_what_cannot_be_read_is_refused_with_its_cause(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("header", "line", "warning"),
    [
        ("time,price", "{t},{kwh}", "look like EUR/kWh. If they are, set case.day_ahead_unit"),
        ("time,EUR/MWh", "{t},{kwh}", "look like EUR/kWh. If they are, correct the unit"),
        ("time,EUR/kWh", "{t},{p}", "above the auctions' cap"),
        ("time,price", "{t},0", "all zero"),
        ("time,EUR/kWh", "{t},{kwh}", None),
        ("time,price,load", "{t},80,{p}", None),
    ],
)
def test_prices_of_an_unlikely_size_get_a_warning(read, header, line, warning):
    _, (_, *warnings) = read(table(header, line))
    assert [warning in note for note in warnings] == [True] * bool(warning)


def test_so_do_those_of_the_day_table(tmp_path):
    notes = vpp.build(data=small_plant(tmp_path, day=day_table(day_ahead_eur_mwh=0.1))).notes
    assert any("day.csv lie between 0.1 and 0.1 EUR/MWh" in note for note in notes)
