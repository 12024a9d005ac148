"""Bidding zones, as files and users name them."""

import re

from cases.tables.cells import key, words

HOME = "CH"
NAMES = {
    "CH": "CHE|Switzerland|Swiss|Swissix|Schweiz|Suisse|Svizzera",
    "DE-LU": "DE|DEU|GER|Germany|Deutschland|Germany/Luxembourg|Deutschland/Luxemburg",
    "DE-AT-LU": "Germany/Austria/Luxembourg|Deutschland/Österreich/Luxemburg",
    # The last spelling is what is left when a file is saved in a code page without Ö.
    "AT": "AUT|Austria|Österreich|Oesterreich|sterreich",
    "IT-North": "Northern Italy|Italy (North)|Italien (Nord)|IT-Nord",
    "BE": "BEL|Belgium|Belgien", "BG": "Bulgaria", "CZ": "CZE|Czech Republic|Czechia|Tschechien",
    "DK": "DNK|Denmark|Dänemark", "EE": "Estonia", "ES": "ESP|Spain|Spanien|España",
    "FI": "Finland|Finnland", "FR": "FRA|France|Frankreich", "GB": "GBR|UK|United Kingdom|Great Britain",
    "GR": "Greece", "HR": "Croatia", "HU": "Hungary|Ungarn", "IE": "Ireland", "LT": "Lithuania",
    "IT": "ITA|Italy|Italien|Italia", "LU": "Luxembourg", "LV": "Latvia", "NO": "Norway|Norwegen",
    "NL": "NLD|Netherlands|Niederlande", "PL": "POL|Poland|Polen", "PT": "Portugal", "RO": "Romania",
    "RS": "Serbia", "SE": "SWE|Sweden|Schweden", "SI": "Slovenia|Slowenien", "SK": "Slovakia",
    # Nord Pool's older files name Norway's zones after towns.
    "NO1": "Oslo", "NO2": "Kristiansand|Kr.sand", "NO3": "Trondheim|Tr.heim", "NO4": "Tromsø|Tromso|Tromsoe",
    "NO5": "Bergen",
}  # fmt: skip
CODES = {key(name): code for code, names in NAMES.items() for name in [code, *names.split("|")]}
CODES |= {
    f"{name}{number}": f"{code}{number}"
    for name, code in CODES.items()
    for number in range(1, {"DK": 2, "NO": 5, "SE": 4}.get(code, 0) + 1)
}
CODES |= {f"it{part}": f"IT-{part.upper()}" for part in ("cnor", "csud", "sud", "cala", "sici", "sard")}
# Most Energy Identification Codes, such as 10YAT-APG------L and 10YDK-1--------W, show their zone.
EIC = re.compile(r"10Y([A-Z]{2})(?:-(\d)(?=--))?[A-Z\d-]{9,11}")
CODES |= {
    key(f"10Y1001A1001A{ending}"): code
    for ending, code in {
        "82H": "DE-LU", "63L": "DE-AT-LU", "39I": "EE", "59C": "IE", "48H": "NO5",
        "44P": "SE1", "45N": "SE2", "46L": "SE3", "47J": "SE4",
        "73I": "IT-North", "70O": "IT-CNOR", "71M": "IT-CSUD",
        "788": "IT-SUD", "74G": "IT-SARD", "75E": "IT-SICI",
    }.items()
}  # fmt: skip
CODES |= {key("10Y1001C--00096J"): "IT-CALA", key("10YCH-SWISSGRIDZ"): "CH"}


def zone_code(name: str) -> str:
    """For a text that is known to name a zone. One that is not listed here keeps its name."""
    if (eic := EIC.fullmatch(name.strip())) and (code := CODES.get(key(eic[1] + (eic[2] or "")))):
        return code
    bare = re.sub(
        r"(?i)^(bzn|cta|mba)\W+|\W(bzn|cta|mba)$|^.*\((?=[A-Z]{2}\b)|(?<=[A-Z\d])\)$", "", name.strip()
    )
    return CODES.get(key(name)) or CODES.get(key(bare), bare)


def without(zone: str, label: str) -> str:
    """The label without the zone's name, in whatever case and punctuation it has there."""
    spelt = r"[\W_]*".join(map(re.escape, re.findall(r"[^\W_]+", zone)))
    return re.sub(rf"(?i)(?<![^\W_]){spelt}(?![^\W_])", "", label, count=1)


def split_zone(label: str) -> tuple[str, str]:
    """The zone that a label such as `price_DE_LU` names, if any, and the rest of it."""
    if match := re.search(r"\(((?!DA|ID|MW)[A-Z]{2}(\d|[-_][\w -]+)?)\)", label):
        return zone_code(match[1]), label.replace(match[0], " ")
    # PT60M is a duration, Europe/Oslo a clock, and no_tax no country.
    parts = words(re.sub(r"Europe/\w+|PT\d+[MH]|(?<![^\W_])[Nn]o(?![^\W_]|_?\d)", " ", label))
    for length in (4, 3, 2, 1):
        for start in range(len(parts) - length + 1):
            name = "".join(parts[start : start + length])
            # In running text, "de" and "at" are words.
            is_word = len(name) == 2 and f" {name.lower()} " in label and 0 < start < len(parts) - 1
            if key(name) in CODES and not is_word:
                return CODES[key(name)], " ".join(parts[:start] + parts[start + length :])
    return "", label
