"""The layout that all three files share: sections of lines, each a few fields."""

import codecs
import gzip
import io
import math
import re
import zlib
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from cases.model import limits
from cases.model.errors import InputError, suggestion

T = TypeVar("T")

INFINITY = 1e20
END = ("ENDATA", "ENDDATA")
# Before the first section, and in those that hold no rows or columns.
PREAMBLE = ("", "NAME", "TIME", "STOCH", "OBJSENSE", "OBJSENS")
# The words that may follow a section's name.
OPTION = re.compile(
    "DISCRETE|NORMAL|UNIFORM|GAMMA|BETA|LOGNORM|MVNORMAL|LINTR|SUB|REPLACE|ADD|MULTIPLY|(MIN|MAX)(IMI[SZ]E)?",
    re.IGNORECASE,
)
FIXED_FIELDS = ((1, 3), (4, 12), (14, 22), (24, 36), (39, 47), (49, 61))
NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)([ed][+-]?\d+)?|inf(inity)?)", re.ASCII | re.IGNORECASE)
# Nearly every number is one of these, which is finite and needs no translation.
PLAIN_NUMBER = re.compile(r"-?\d{1,19}(\.\d*)?", re.ASCII).fullmatch
UNSUPPORTED = {
    **dict.fromkeys(("QUADOBJ", "QMATRIX", "QSECTION", "QCMATRIX"), "quadratic terms"),
    **dict.fromkeys(("SOS", "SETS"), "special ordered sets"),
    **dict.fromkeys(("CHANCE", "ICC"), "chance constraints"),
    **dict.fromkeys(("SIMPLE", "ROBUST", "PLINQUAD"), "recourse given as penalties"),
    "CSECTION": "cones",
    "INDICATORS": "indicator constraints",
    "LAZYCONS": "lazy constraints",
    "USERCUTS": "user cuts",
    "ARCS": "the network format",
    "NODES": "a tree or network given node by node",
    "DISTRIB": "named random variables",
}


class LineError(InputError):
    line_number = 0


@dataclass(slots=True)
class Line:
    path: Path
    number: int
    fields: list[str]
    is_header: bool = False
    is_comment: bool = False

    @property
    def keyword(self) -> str:
        return self.fields[0].upper()

    def place(self, text: str) -> str:
        return f"{self.path}, line {self.number}: {text}"

    def error(self, cause: str) -> LineError:
        error = LineError(self.place("".join(c if c.isprintable() else repr(c)[1:-1] for c in cause)))
        error.line_number = self.number
        return error

    def expect(self, counts: Collection[int], layout: str) -> None:
        if len(self.fields) not in counts:
            raise self.error(f"expected {layout}, but found '{' '.join(self.fields)[:80]}'")

    def value(self, text: str) -> float:
        """A number, which may be infinite."""
        if PLAIN_NUMBER(text):
            return float(text)
        text = text.replace("−", "-")
        if not NUMBER.fullmatch(text):
            advice = "; write it with a decimal point and no commas" if "," in text else ""
            raise self.error(f"'{text[:40]}' is not a number{advice}")
        number = float(text.lower().replace("d", "e"))
        return number if abs(number) < INFINITY else math.copysign(math.inf, number)

    def finite(self, text: str) -> float:
        if math.isinf(number := self.value(text)):
            raise self.error(f"'{text[:40]}' stands for infinity, which only a bound or a side can be")
        return number

    def find(self, name: str, known: Collection[str], what: str) -> str:
        if name not in known:
            advice = suggestion(name, known) if len(name) < 100 and len(known) < 50_000 else ""
            raise self.error(f"there is no {what} '{name[:80]}'{advice}")
        return name


def parse(
    path: Path, sections: Collection[str], reader: Callable[[Iterator[Line]], T], comments: bool = False
) -> T:
    """Read blank-separated fields or, if that fails, fixed columns, in which names may hold blanks."""
    content, encoding = load(path)
    errors = []
    for split in (str.split, _split_fixed):
        try:
            lines = _lines(path, io.TextIOWrapper(io.BytesIO(content), encoding), sections, split)
            return reader(line for line in lines if comments or not line.is_comment)
        except LineError as error:
            errors.append(error)
    raise max(errors, key=lambda error: error.line_number)


def load(path: Path) -> tuple[bytes, str]:
    """The file's bytes, unpacked, and their encoding."""
    advice = "use a smaller instance"
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is not a file")
        limits.require_within(path.stat().st_size, limits.FILE_BYTES, f"{path}: bytes", advice)
        content = path.read_bytes()
        if content.startswith(b"\x1f\x8b"):
            size = 0
            with gzip.open(path) as stream:
                while chunk := stream.read(1 << 20):
                    size += len(chunk)
                    limits.require_within(size, limits.FILE_BYTES, f"{path}: bytes once unpacked", advice)
            content = gzip.decompress(content)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{path} cannot be read: {getattr(error, 'strerror', None) or error}") from None
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16", "replace").encode(), "utf-8"
    if b"\0" in content[:2]:
        return content.decode("utf-16-le" if content[0] else "utf-16-be", "replace").encode(), "utf-8"
    content = content.removeprefix(codecs.BOM_UTF8)
    try:
        content.decode()
    except UnicodeDecodeError:
        return content, "latin-1"
    return content, "utf-8"


def _split_fixed(text: str) -> list[str]:
    # Past column 72, a card may carry its sequence number.
    text = text[:61] if text[61:72].isspace() else text
    fields = [field for start, end in FIXED_FIELDS if (field := text[start:end].strip())]
    fits = "\t" not in text and " ".join(fields).split() == text.split()
    return fields if fits else text.split()


def _lines(
    path: Path, texts: Iterator[str], sections: Collection[str], split: Callable[[str], list[str]]
) -> Iterator[Line]:
    """Headers, data and comments up to ENDATA. Every data line comes after some header."""
    line, section, ended = Line(path, 1, []), "", False
    keywords = {*sections, *UNSUPPORTED, *END}
    for number, text in enumerate(texts, start=1):
        words = text.replace("\x1a", " ").split()
        if not words:
            continue
        if words[0] == "*" or (words[0][0] == "*" and (text[0] == "*" or section in PREAMBLE)):
            if not ended:
                yield Line(path, number, words, is_comment=True)
            continue
        line = Line(path, number, words)
        keyword, at_margin = words[0].upper(), not text[0].isspace()
        is_plain = split is str.split and "$" not in text and "\x1a" not in text
        if is_plain and section and not (ended or at_margin or keyword in keywords):
            yield line  # nearly every line
            continue
        is_known = keyword in sections or keyword in UNSUPPORTED or keyword in END
        # In free format data may start at the margin too, as in "RHS demand 5".
        has_sets = keyword in ("RHS", "RANGES", "BOUNDS")
        is_data = has_sets and len(words) > 2
        names_set = has_sets and not NUMBER.fullmatch(words[-1])
        # Indented, a column named TIME or BLOCKS starts data, unless nothing but a header can stand there.
        line.is_header = (
            is_known
            and not is_data
            and (at_margin or names_set or section in PREAMBLE or all(map(OPTION.fullmatch, words[1:])))
        )
        if ended:
            if line.is_header and keyword not in END:
                raise line.error(f"the section {keyword} comes after ENDATA")
        elif line.is_header and keyword in UNSUPPORTED:
            raise line.error(f"the section {keyword} ({UNSUPPORTED[keyword]}) is not supported")
        elif line.is_header and keyword in END:
            ended = True
        elif line.is_header:
            section = keyword
            yield line
        elif not section or (at_margin and len(words) == 1 and keyword[:3] not in ("MIN", "MAX")):
            raise line.error(f"'{words[0][:40]}' is none of this file's sections: {', '.join(sections)}")
        else:
            fields = split(text)
            line.fields = fields[: fields.index("$", 1)] if "$" in fields[1:] else fields
            yield line
    if not ended:
        raise line.error(
            "the file ends without ENDATA, so it may be cut short" if section else "the file is empty"
        )
    if not section:
        raise line.error("the file holds nothing before ENDATA")
