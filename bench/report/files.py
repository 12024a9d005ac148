"""Writes a study's `report` folder."""

import gzip
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from bench.report import faults, markup
from bench.report.compared import compared
from bench.report.figures import OF_CASES, OF_INSTANCES, OF_THE_STUDY, case_figures, layout, style
from bench.report.inputs_stages import cases_verdict
from bench.report.instances import Instances
from bench.report.instances_text import instance_tables
from bench.report.names import with_readable_names
from bench.report.page import Chapter, Opening, Picture, page
from bench.report.rows import comparisons_of, run_rows, unfinished, violation_rows
from bench.report.tables import case_tables
from bench.scores.comparison import Comparison
from bench.studies import storage
from bench.studies.study import Study
from cases.model.files import replacing

PAGE = "index.html"
# Lists what the last report wrote, so that the next removes what is out of date and nothing of the user's.
CONTENTS = ".contents.json"
FORMAT_VERSION = 1
# A case's own figures take seconds, so a longer `study.cases` gets them only on request.
MOST_DRAWN = 6


def write_files(study: Study, all_figures: bool = False) -> Path:
    with faults.collected() as failed:
        _replace_contents(study.folder / "report", _files(with_readable_names(study), all_figures, failed))
    return study.folder / "report" / PAGE


def _files(study: Study, all_figures: bool, failed: Sequence[str]) -> dict[str, bytes]:
    comparisons = comparisons_of(study)
    is_long = len(study.manifest.config.get("cases") or ()) > MOST_DRAWN and len(comparisons) > MOST_DRAWN
    files: dict[str, bytes] = {}
    chapters = []
    for comparison, prefix in zip(comparisons, _prefixes(study, comparisons), strict=True):
        with faults.in_case(comparison.case.label):
            chapter, own = _case_files(comparison, all_figures or not is_long)
        chapters.append(chapter)
        files |= {prefix + name: content for name, content in own.items()}
    setup = opening = open_work = None
    with faults.part("table 'compared'"):
        setup = compared(study, comparisons)
        files |= _table_files(setup)
    with faults.part("summary over instances"):
        if instances := Instances.of(study):
            tables = instance_tables(instances, comparisons)
            pictures, own = _rendered(tables, _opening_figures(study, instances, comparisons))
            opening = Opening(instances, tables, pictures, faults.sentences(cases_verdict, comparisons))
            files |= own
    with faults.part("table 'unfinished'"):
        if open_work := unfinished(study):
            files |= _table_files(open_work)
    with faults.part("table 'runs'"):
        files["runs.csv"] = _encoded(markup.as_csv(run_rows(study, comparisons)))
    return files | {PAGE: _encoded(page(study, setup, opening, chapters, open_work, failed))}


def _opening_figures(
    study: Study, instances: Instances, comparisons: Sequence[Comparison]
) -> Iterator[style.Drawing]:
    for builders, subject in [(OF_INSTANCES, instances), (OF_CASES, comparisons), (OF_THE_STUDY, study)]:
        yield from faults.built("figure", builders.values(), subject)


def _prefixes(study: Study, comparisons: Sequence[Comparison]) -> list[str]:
    """A folder for each case where a study plans several, so that names stay put as runs arrive."""
    folders: dict[str, str] = {}
    for label in dict.fromkeys(run.case_label for run in study.runs):
        name = re.sub(r"[^a-z0-9_.=-]+", "_", label.lower()).strip("._")[:80] or "case"
        while f"{name}/" in folders.values():
            name += "_"
        folders[label] = f"{name}/"
    return [folders[comparison.case.label] if len(folders) > 1 else "" for comparison in comparisons]


def _case_files(comparison: Comparison, drawn: bool) -> tuple[Chapter, dict[str, bytes]]:
    tables = case_tables(comparison)
    pictures, files = _rendered(tables, case_figures(comparison) if drawn else ())
    for rates in faults.built("table", [violation_rows], comparison):
        files["violation_rates.csv.gz"] = gzip.compress(_encoded(markup.as_csv(rates)), mtime=0)
    return Chapter(comparison, tables, pictures, drawn), files


def _rendered(
    tables: Sequence[markup.Table], drawings: Iterable[style.Drawing]
) -> tuple[list[Picture], dict[str, bytes]]:
    """`drawings` must be lazy, so that they are drawn in the journal style."""
    files: dict[str, bytes] = {}
    pictures = []
    for table in tables:
        with faults.part(f"table '{table.name}'"):
            files |= _table_files(table)
    with style.journal_style():
        for drawing in drawings:
            with faults.part(f"figure '{drawing.name}'"):
                files |= {f"{drawing.name}.{suffix}": drawing.render(suffix) for suffix in ("png", "pdf")}
                wide, png = drawing.figure.get_figwidth() > layout.COLUMN, files[f"{drawing.name}.png"]
                pictures.append(Picture(drawing.name, drawing.title, drawing.caption, wide, png))
    return pictures, files


def _table_files(table: markup.Table) -> dict[str, bytes]:
    texts = {"csv": markup.as_csv(table.data), "md": markup.as_markdown(table), "tex": markup.as_latex(table)}
    return {f"{table.name}.{suffix}": _encoded(text) for suffix, text in texts.items()}


def _encoded(text: str) -> bytes:
    return text.encode(errors="backslashreplace")


def _replace_contents(folder: Path, files: dict[str, bytes]) -> None:
    earlier = storage.read_json(folder / CONTENTS, FORMAT_VERSION, lambda stored: set(stored["files"]))
    for name, content in files.items():
        with replacing(folder / name) as scratch:
            scratch.write_bytes(content)
    outdated = (earlier or set()) - set(files)
    for path in [path for path in folder.rglob("*") if path.relative_to(folder).as_posix() in outdated]:
        path.unlink()
        if not any(path.parent.iterdir()):
            path.parent.rmdir()
    storage.write_json(folder / CONTENTS, {"format_version": FORMAT_VERSION, "files": sorted(files)})
