"""A price's currency and unit, from whatever states them, and its value in EUR/MWh."""

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

from cases.model.errors import InputError
from cases.tables.cells import words
from cases.tables.dated import AMOUNT
from cases.tables.table import Column, Row
from cases.vpp.readers.prices import Account
from cases.vpp.readers.zones import CODES
from cases.vpp.settings import Settings

ISO_CODES = (
    "eur|chf|gbp|usd|pln|ron|bgn|uah|czk|huf|sek|nok|dkk|isk|rsd|try|mkd|gel|mdl|bam|hrk|rub"
    "|aud|nzd|cad|sgd|jpy|cny|inr|krw|brl|mxn|zar"
)
CROWNS = "DKK|NOK|SEK|CZK|ISK"
# The currencies that a word may mean; none stands for any.
MONEY = {code: code.upper() for code in ISO_CODES.split("|")} | {
    word: meaning
    for names, meaning in {
        "€ euro euros eurct cteur eurocent eurocents": "EUR",
        "sfr franken franc francs rp rappen": "CHF",
        "£ gbx pence": "GBP",
        "$ dollar dollars": "USD|AUD|NZD|CAD|SGD",
        "¥ yen": "JPY|CNY",
        "zł zloty": "PLN",
        "kč": "CZK",
        "lei": "RON",
        "kr krone kroner kronor øre öre ore oere": CROWNS,
        "ct cts cent cents centimes snt": "",
    }.items()
    for word in names.split()
}
HUNDREDTHS = re.compile(r"(euro)?cents?|eurct|cteur|cts?|centimes|snt|rp|rappen|gbx|pence|(ø|ö|oe?)re")
ENERGY = re.compile(r"(?i)([kmg]|(?<![a-z])(?=wh\b))wh")
PER_MWH = {"Wh": 1_000_000, "kWh": 1000, "MWh": 1, "GWh": 0.001}
# Letters that are money only in front of the energy, as in c/kWh.
SHORT = {"c": "ct", "p": "pence", "fr": "CHF"}
DIVIDED = re.compile(r"(?i)(?<![^\W_])([a-z]{1,3})\.?(?:\s*/\s*|[ _]per[ _]|(?<=[cp])_)(?=[km]wh)")
UNIT_COLUMN = r"^(price)?(currency|units?|uom|measure|wahrung|einheit|devise|valuta)(code|name|ofmeasure)?$"


class Unit(NamedTuple):
    """What one text states. Each part is a set of readings, empty if the text leaves it open."""

    currencies: frozenset[str]
    hundredths: frozenset[bool]
    energies: frozenset[str]
    rest: str  # the text's other words


@lru_cache(maxsize=4096)
def stated_unit(label: str) -> Unit:
    currencies, rest, small = set(), [], False
    label = re.sub(r"(?i)kr\W?sand", "Kristiansand", label)
    label = re.sub(r"(?<![^\W_])c(?=€|EUR)|(?<=€)c\b|¢(?= ?/)", " ct ", label)
    if match := DIVIDED.search(label):
        word = match[1].lower()
        if word in SHORT and match[1] != "FR":
            label = label.replace(match[0], f" {SHORT[word]} ")
        elif len(word) > 1 and word not in (*MONEY, *CODES, "da", "dam", "lmp", "mcp", "pun"):
            currencies.add(word.upper())
    for word in words(ENERGY.sub(" ", label)):
        bare = re.sub(r"^.*(price|preis)(?=.)|(?<=.)(per|pro)$", "", word.lower())
        if bare in MONEY:
            currencies.update(filter(None, MONEY[bare].split("|")))
            small |= bool(HUNDREDTHS.fullmatch(bare))
        if word.lower() not in (*MONEY, "per", "pro", "in", "e"):
            rest.append(word)
    energies = {name for name in PER_MWH if name[:-2].lower() in map(str.lower, ENERGY.findall(label))}
    # A bare currency, as in a column of currencies, leaves open whether the prices are in cents.
    hundredths = {small} if small or (currencies and energies) else set()
    return Unit(frozenset(currencies), frozenset(hundredths), frozenset(energies), " ".join(rest))


class InEuros:
    """Reads a column's prices. The header, the row and the cell may each state the unit; else a title may."""

    def __init__(
        self, column: Column, settings: Settings, account: Account, setting: str = "", per: str = "MWh"
    ) -> None:
        self.column, self.settings, self.account, self.setting, self.per = (
            column,
            settings,
            account,
            setting,
            per,
        )
        self._beside = column.table.matching(UNIT_COLUMN)
        self.labels: Sequence[str] = [column.name]  # and those of the series, in a long table
        self._asked = getattr(settings, setting) if setting else None
        asked = stated_unit(self._asked or "")
        if self._asked and not (asked.hundredths and asked.energies):
            raise InputError(f"case.{setting} must be like EUR/MWh, ct/kWh or DKK/MWh, not {self._asked!r}")

    def __call__(self, row: Row) -> float:
        column = self.column
        texts = [*self.labels, column.unit, *(other.text(row) for other in self._beside)]
        match = AMOUNT.fullmatch(column.text(row))
        unit = (match[1] or "") + match[3] if match else ""
        if match and any(stated_unit(unit)[:3]) and not stated_unit(unit).rest:
            texts.append(unit)
            row = Row(row.number, [*row.cells[: column.index], match[2]])
        value, factor = column.number(row), self._factor(texts, row)
        return value if factor == 1 else round(value * factor, 10)

    def _factor(self, texts: list[str], row: Row) -> float:
        currencies, hundredths, energies = (self._settled(part, texts, row) for part in range(3))
        rate, small = self.settings.currency_per_eur, True in hundredths
        currency = (
            "EUR" if not currencies and not (rate and self.setting) else " or ".join(sorted(currencies))
        )
        energy = min(energies, default="kWh" if small else self.per)
        unit = f"{'hundredths of ' * small}{currency or 'its own currency'}/{energy}"
        if currencies and (energies or self.per == "MW"):
            self.account.read.append(f"in {unit}")
        elif energies:
            self.account.read.append(f"{'in hundredths ' * small}per {energy}")
            self.account.assumed[self.setting] = f"the currency is {currency or 'that of the rate'}"
        else:
            self.account.assumed[self.setting] = f"the unit is {unit}"
        if currency == "EUR":
            self.account.read += ["so case.currency_per_eur is not used"] * bool(rate)
            rate = 1.0
        else:
            name = "chf_per_eur" if currency == "CHF" else "currency_per_eur"
            if not (rate := getattr(self.settings, name)):
                raise self.column.error(
                    row, f"the prices are in {currency}; set case.{name} to what one euro costs in it"
                )
            self.account.read.append(f"converted at case.{name}={rate:g}")
        return PER_MWH.get(energy, 1) / (100 if small else 1) / rate

    def _settled(self, part: int, texts: list[str], row: Row) -> frozenset[Any]:
        """The readings of one part of the unit that the file and the setting agree on."""

        def stating(labels: Sequence[str]) -> dict[str, Any]:
            return {label: found for label in labels if (found := stated_unit(label)[part])}

        stated = stating(texts) or stating(self.column.table.titles)
        listed = " and ".join(f"'{label}'" for label in stated)
        agreed = frozenset.intersection(*stated.values()) if stated else frozenset()
        if asked := stating([self._asked or ""]).get(self._asked or ""):
            if stated and not any(asked & found for found in stated.values()):
                raise self.column.error(
                    row, f"case.{self.setting} is {self._asked}, but the file says {listed}"
                )
            return asked
        if stated and len(agreed) != 1 and all(agreed != set(one.split("|")) for one in MONEY.values()):
            remedy = f"set case.{self.setting} to the right one" if self.setting else "correct the file"
            raise self.column.error(row, f"it has more than one unit, in {listed}; {remedy}")
        return agreed
