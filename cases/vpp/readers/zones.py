"""Bidding zones, as ENTSO-E, energy-charts and SMARD name them."""

import re
from collections.abc import Sequence

from cases.model.errors import InputError
from cases.vpp.tables import key

HOME = "CH"
NAMES = {
    "CH": "Switzerland|Schweiz|Suisse|Svizzera",
    "DE-LU": "DE|Germany|Deutschland|Germany/Luxembourg|Deutschland/Luxemburg",
    "DE-AT-LU": "Germany/Austria/Luxembourg|Deutschland/Österreich/Luxemburg",
    # The third spelling is what is left when a file is saved in a code page without Ö.
    "AT": "Austria|Österreich|sterreich|Oesterreich",
    "BE": "Belgium|Belgien",
    "CZ": "Czech Republic|Czechia|Tschechien",
    "DK1": "Denmark 1|Dänemark 1",
    "DK2": "Denmark 2|Dänemark 2",
    "FI": "Finland|Finnland",
    "FR": "France|Frankreich",
    "HU": "Hungary|Ungarn",
    "IT-North": "Northern Italy|Italy (North)|Italien (Nord)|IT-Nord",
    "NL": "Netherlands|Niederlande",
    "NO2": "Norway 2|Norwegen 2",
    "PL": "Poland|Polen",
    "SE4": "Sweden 4|Schweden 4",
    "SI": "Slovenia|Slowenien",
}
CODES = {key(name): code for code, names in NAMES.items() for name in [code, *names.split("|")]}


def zone_code(name: str) -> str:
    bare = re.sub(r"(?i)^(bzn|cta|mba)\W", "", name.strip())
    return CODES.get(key(bare), bare)


def choose_zone(zones: Sequence[str], asked: str | None, source: str) -> tuple[str, list[str]]:
    """The zone to read and notes on the choice. A file that names no zone has the one zone ""."""
    wanted = zone_code(asked or HOME)
    for zone in zones:
        if key(zone) == key(wanted):
            return zone, []
    if len(zones) == 1 and not zones[0]:
        return "", []
    if len(zones) == 1 and not asked:
        return zones[0], [f"The day-ahead prices are those of {zones[0]}, the only zone in {source}."]
    raise InputError(
        f"{source}: it has no prices for the zone {wanted}; set case.zone to one of {', '.join(zones)}"
    )
