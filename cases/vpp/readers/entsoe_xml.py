"""The price documents (type A44) of ENTSO-E's API, as a table with a row for each quarter-hour."""

import re
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from cases.model import limits
from cases.model.errors import InputError
from cases.tables import Cell, Row, Table
from cases.vpp.clock import QUARTER

HEADER = ["Start", "Area", "Contract", "Sequence", "Resolution", "Currency", "Unit", "Price"]
CONTRACTS = {"": "Day-ahead", "A01": "Day-ahead", "A07": "Intraday"}
FIXED_BLOCKS, VARIABLE_BLOCKS = "A01", "A03"
# One point can stand for any length of time. This is 28 years of one series.
MOST_QUARTERS = 1_000_000


def read_price_document(source: str, content: str) -> Table:
    root = _parse(source, content)
    if root.tag == "Acknowledgement_MarketDocument":
        reasons = " ".join(_text(reason, "text") or _text(reason, "code") for reason in root.iter("Reason"))
        raise InputError(
            f"{source}: it holds no prices, but ENTSO-E's answer to a failed query: {reasons[:500]!r}"
        )
    kind = _text(root, "type")
    if root.tag != "Publication_MarketDocument" or kind not in ("", "A44"):
        raise InputError(
            f"{source}: it is XML, but a <{root.tag[:60]}>{f' of type {kind[:10]}' * bool(kind)}; "
            "expected ENTSO-E's prices, a <Publication_MarketDocument> of type A44"
        )
    rows: list[Row] = []
    for number, series in enumerate(root.iter("TimeSeries"), start=1):
        if _text(series, "cancelledTS") == "A01":
            continue
        place, contract = f"{source}, TimeSeries {number}", _text(series, "contract_MarketAgreement.type")
        curve = _text(series, "curveType") or FIXED_BLOCKS
        if curve not in (FIXED_BLOCKS, VARIABLE_BLOCKS):
            raise InputError(f"{place}: its curveType is {curve[:10]}; only A01 and A03 are read")
        market = [
            _text(series, "in_Domain.mRID") or _text(series, "out_Domain.mRID"),
            CONTRACTS.get(contract, f"Contract {contract}"),
            # A day with one auction may leave it out.
            _text(series, "classificationSequence_AttributeInstanceComponent.position") or "1",
        ]
        unit = [_text(series, "currency_Unit.name"), _text(series, "price_Measure_Unit.name")]
        for period in series.iter("Period"):
            labels = [*market, _text(period, "resolution"), *unit]
            for start, end, price in _blocks(place, period, curve):
                count = (end - start) // QUARTER
                limits.require_within(
                    len(rows) + count, MOST_QUARTERS, f"{place}: quarter-hours", "query less"
                )
                rows += [Row(number, [start + k * QUARTER, *labels, price]) for k in range(count)]
    if not rows:
        raise InputError(f"{source}: it has no TimeSeries with prices")
    return Table(source, HEADER, rows, row_word="TimeSeries")


def _parse(source: str, content: str) -> Element:
    """Without namespaces, which change with the schema's version."""
    if re.match(r"(?is)\s*(<\?.*?\?>\s*)?<(!doctype )?html", content[:1000]):
        raise InputError(f"{source}: it is a web page, so the download may have failed")
    # Entities, which can expand without limit or name other files, need a DOCTYPE.
    if "<!DOCTYPE" in content:
        raise InputError(f"{source}: XML with a DOCTYPE is not read; ENTSO-E's documents have none")
    try:
        root = ElementTree.fromstring(content.lstrip())
    except (ElementTree.ParseError, ValueError) as error:
        raise InputError(f"{source}: its XML is damaged or cut short: {error}") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    return root


def _text(element: Element, path: str) -> str:
    return element.findtext(path, "").strip()


def _blocks(place: str, period: Element, curve: str) -> Iterator[tuple[datetime, datetime, Cell]]:
    """Each point's start, end and price. Under A03 a price holds until the next point, if there is one."""
    first, last = (_moment(place, _text(period, f"timeInterval/{side}")) for side in ("start", "end"))
    step = _resolution(place, _text(period, "resolution"))
    count = (last - first) // step
    points = []
    for point in period.iter("Point"):
        position = _text(point, "position")
        if not (re.fullmatch(r"\d{1,9}", position) and 1 <= int(position) <= count):
            raise InputError(f"{place}: the position {position[:20]!r} is none of its period's 1 to {count}")
        points.append((int(position) - 1, _text(point, "price.amount")))
    positions = sorted({position for position, _ in points})
    following = dict(zip(positions, [*positions[1:], count], strict=False))
    for index, amount in points:
        end = following[index] if curve == VARIABLE_BLOCKS else index + 1
        price = float(amount) if re.fullmatch(r"[+-]?\d+(\.\d+)?", amount) else amount
        yield first + index * step, first + end * step, price


def _moment(place: str, spelt: str) -> datetime:
    try:
        moment = datetime.fromisoformat(spelt)
        return moment.replace(tzinfo=moment.tzinfo or UTC).astimezone(UTC)
    except (ValueError, OverflowError):
        raise InputError(
            f"{place}: its timeInterval needs times like 2024-06-11T22:00Z, not {spelt[:40]!r}"
        ) from None


def _resolution(place: str, spelt: str) -> timedelta:
    match = re.fullmatch(r"PT(?:(\d\d?)H)?(?:(\d{1,3})M)?", spelt)
    step = timedelta(hours=int(match[1] or 0), minutes=int(match[2] or 0)) if match else None
    if not step or step % QUARTER:
        raise InputError(f"{place}: its resolution {spelt[:20]!r} is not PT15M or a multiple, such as PT60M")
    return step
