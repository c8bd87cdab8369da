"""Where `assign` writes its reports, and in which form."""

import io
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from enum import StrEnum, auto
from pathlib import Path

import orjson
from rich.cells import cell_len

from streamfair.cli.report import AssignReport, Share
from streamfair.cli.results import write_result
from streamfair.cli.terminal import shown, tell
from streamfair.errors import BadInput
from streamfair.files import source, write_csv, write_workbook
from streamfair.files.clusters.listings import ClusterListing, System
from streamfair.files.clusters.plans import ClusterPlan
from streamfair.words import span

Row = Sequence[object]


class Format(StrEnum):
    TABLE = auto()
    CSV = auto()
    JSON = auto()
    XLSX = auto()
    KAFKA = auto()
    REROUTE = auto()


_PLANS: dict[Format, System] = {
    Format.KAFKA: "Kafka",
    Format.REROUTE: "Elasticsearch or OpenSearch",
}
_BY_ENDING = {
    ".txt": Format.TABLE,
    ".csv": Format.CSV,
    ".json": Format.JSON,
    ".jsonl": Format.JSON,
    ".xlsx": Format.XLSX,
}


class Output:
    """Checked at once, so that no work is done for a result that cannot be saved."""

    def __init__(
        self, path: Path | None, form: Format | None, inputs: Iterable[str | None], in_waves: bool
    ) -> None:
        if in_waves and form not in _PLANS:
            raise BadInput("--wave-limit is for a plan; add --format kafka or --format reroute")
        self._path = path = None if path == Path("-") else path
        self._in_waves = in_waves
        if path is None:
            self._form = form or (Format.TABLE if sys.stdout.isatty() else Format.CSV)
            if form is Format.XLSX and sys.stdout.isatty():
                raise BadInput("a workbook needs a file, as in --output assignment.xlsx")
            return
        _check_path(path, inputs)
        by_name = _BY_ENDING.get(path.suffix.lower())
        if by_name is Format.XLSX and form not in (None, by_name):
            raise BadInput(f"{path} is the name of a workbook; drop --format, or rename it")
        if (chosen := form or by_name) is None:
            raise BadInput(f"end {path} with .xlsx, .csv, .json or .txt, or pass --format")
        self._form = chosen

    def replaces(self, name: str | None) -> bool:
        return self._path is not None and _is_same(self._path, name)

    def check_fits(self, listing: ClusterListing | None) -> None:
        """A plan is written for the kind of cluster that was read."""
        if system := _PLANS.get(self._form):
            if listing is None:
                raise BadInput(f"--format {self._form} needs a listing from {system} to start from")
            if listing.system != system:
                other = next(form for form in _PLANS if form != self._form)
                raise BadInput(f"the listing is from {listing.system}, so use --format {other}")

    def write(self, reports: Sequence[AssignReport], plan: ClusterPlan | None) -> None:
        if not (plan and self._form in _PLANS):
            write_result(self._path, _WRITERS[self._form](reports))
        elif self._in_waves and self._path:
            _write_waves(self._path, plan.documents())
        else:
            write_result(self._path, b"".join(plan.documents(one_line=self._in_waves)))


def _write_waves(path: Path, documents: Sequence[bytes]) -> None:
    """`plan.json` becomes `plan-001.json` and so on, which a shell lists in order."""
    digits = max(len(str(len(documents))), 3)
    numbers = range(1, len(documents) + 1)
    paths = [path.with_stem(f"{path.stem}-{number:0{digits}}") for number in numbers]
    is_wave = re.compile(rf"{re.escape(path.stem)}-[0-9]{{3,}}{re.escape(path.suffix)}").fullmatch
    if stale := sorted({one for one in path.parent.iterdir() if is_wave(one.name)} - {*paths}):
        raise BadInput(f"{stale[0]} would pass for a wave of this plan; remove the earlier waves")
    for one, document in zip(paths, documents, strict=True):
        write_result(one, document)
    tell(f"wrote {span(str(paths[0]), str(paths[-1]))}")


def _check_path(path: Path, inputs: Iterable[str | None]) -> None:
    try:
        if path.is_dir() or not path.parent.is_dir():
            cause = "it is a folder" if path.is_dir() else f"there is no folder {path.parent}"
            raise BadInput(f"cannot write {path}: {cause}")
        if any(_is_same(path, name) for name in inputs):
            raise BadInput(f"--output would overwrite the input {path}; name another file")
    except OSError as error:
        raise BadInput(f"cannot write {path}: {error.strerror}") from None


def _is_same(path: Path, name: str | None) -> bool:
    file = Path(source.with_sheet(name)[0]) if name else None
    return file is not None and path.is_file() and file.exists() and path.samefile(file)


def _rows(
    reports: Sequence[AssignReport], header: Row, rows_of: Callable[[AssignReport], Iterable[Row]]
) -> list[Row]:
    """With the pool in front, if there are several."""
    if len(reports) < 2:
        return [header, *(row for report in reports for row in rows_of(report))]
    rows = ((report.pool.name, *row) for report in reports for row in rows_of(report))
    return [("pool", *header), *rows]


def _as_csv(reports: Sequence[AssignReport]) -> bytes:
    out = io.StringIO()
    write_csv(_rows(reports, ("item", "agent"), AssignReport.copies), out)
    return out.getvalue().encode()


def _as_json(reports: Sequence[AssignReport]) -> bytes:
    return b"".join(orjson.dumps(report.document()) + b"\n" for report in reports)


def _amounts(reports: Sequence[AssignReport]) -> list[str]:
    """The headings of what an agent has."""
    return list(dict.fromkeys(["value", *(name for report in reports for name in report.amounts)]))


def _filled(share: Share, headings: Sequence[str], written: Callable[[int], object]) -> Row:
    amounts = {"value": share.value, **share.amounts}
    return [written(amounts[name]) if name in amounts else "" for name in headings]


def _as_table(reports: Sequence[AssignReport]) -> bytes:
    amounts = _amounts(reports)

    def shares(report: AssignReport) -> Iterator[Row]:
        for share in report.shares:
            limit = "" if share.capacity is None else f" of {share.capacity:,}"
            load, bundle = f"{len(share.bundle):,}{limit}", ", ".join(share.bundle)
            yield share.agent, load, *_filled(share, amounts, report.rounded), bundle
        if waiting := [wait.item for wait in report.waits]:
            yield "(waiting)", f"{len(waiting):,}", *[""] * len(amounts), ", ".join(waiting)

    header = ("agent", "items", *amounts, "bundle")
    rows = [list(map(shown, row)) for row in _rows(reports, header, shares)]
    widths = [max(cell_len(row[at]) for row in rows) for at in range(len(rows[0]) - 1)]
    lines = ("".join([*map(_padded, row, widths), row[-1]]).rstrip() for row in rows)
    return "".join(f"{line}\n" for line in lines).encode()


def _padded(cell: str, width: int) -> str:
    return cell + " " * (width - cell_len(cell) + 2)


def _as_workbook(reports: Sequence[AssignReport]) -> bytes:
    amounts = _amounts(reports)

    def shares(report: AssignReport) -> Iterator[Row]:
        for one in report.shares:
            yield one.agent, len(one.bundle), one.capacity, *_filled(one, amounts, report.amount)

    sheets = {
        "Assignment": _rows(reports, ("item", "agent"), AssignReport.copies),
        "Agents": _rows(reports, ("agent", "items", "capacity", *amounts), shares),
        "Waiting": _rows(reports, ("item", "copies missing", "why"), lambda report: report.waits),
        "Summary": _rows(reports, ("summary",), lambda report: zip(report.summary())),
    }
    if not any(report.waits for report in reports):
        del sheets["Waiting"]
    out = io.BytesIO()
    write_workbook(sheets, out, on_note=tell)
    return out.getvalue()


_WRITERS = {
    Format.TABLE: _as_table,
    Format.CSV: _as_csv,
    Format.JSON: _as_json,
    Format.XLSX: _as_workbook,
}
