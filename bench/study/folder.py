"""A result folder: what is in it, and reading and writing it safely."""

import csv
import fcntl
import io
import json
import math
import os
import re
import shutil
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bench.base.errors import InputError, located
from bench.base.text import read_text
from bench.study.stored import CASE_KEY, StudyResults, case_key

FORMAT_VERSION = 1

COLUMNS = ("study", "model", "solver", "label", "h", "tol", "backend", "status", "message")
LAST_COLUMNS = ("scenario", "kernel", "notes", "host", "reused")
"""Every row of results.csv has these, before and after the measurements."""

_TEXT = {*COLUMNS, *LAST_COLUMNS} - {"h", "tol", "reused"}
_TEXT |= {"quantity", "parameter", "where", "metric", "source", "note"}
_TEXT |= {"negative_state", "below_atol", "infected", "infecting"}  # names of states
_TEXT |= {"beyond_atol_state", "drift_of", "drift_scaled_of", "not_conserved"}
_CHECK_COLUMNS = ["study", "where", "metric", "actual", "expected", "tolerance", "published", "status"]
_CHECK_COLUMNS += ["source", "note", "message"]
_FORMULA = re.compile(r"\s*[=+\-@＝＋－＠]|[\t\r']")
_STAGING, _COMMITTED, _MANIFEST = ".staging", ".committed", ".exhibits"


@dataclass(frozen=True)
class Results:
    record: dict[str, Any]  # run.json
    rows: list[dict[str, Any]]
    values: list[dict[str, Any]]
    checks: list[dict[str, Any]]
    curves: list[dict[str, Any]]

    @property
    def columns(self) -> list[str]:
        return sorted(_columns(self.rows), key=lambda column: column in LAST_COLUMNS)

    @property
    def failed(self) -> bool:
        broken = any(row["status"] in ("error", "timeout") for row in self.rows)
        return broken or any(check["status"] == "fail" for check in self.checks)

    def studies(self) -> Iterator[tuple[dict[str, Any], StudyResults]]:
        values: dict[tuple[Any, ...], list[Any]] = {}
        for value in self.values:
            values.setdefault(case_key(value), []).append(value)
        curves = {case_key(each): each["curves"] for each in self.curves}
        rows: dict[str, list[Any]] = {}
        for row in self.rows:
            rows.setdefault(row["study"], []).append(row)
        suite = self.record["suite"]
        for study in suite["studies"]:
            yield (
                study,
                StudyResults(
                    study["name"],
                    study["settings"],
                    _time_label(study),
                    study["states"],
                    suite["error_targets"],
                    study["metrics"],
                    rows.get(study["name"], []),
                    values,
                    curves,
                    relative_targets=suite.get("relative_targets", ()),
                    require=study.get("require", suite.get("require", ())),
                    models=list(study.get("models", ())),
                    solve_arguments=study.get("solve_arguments", ()),
                    solve_options={label: each["options"] for label, each in study.get("labels", {}).items()},
                ),
            )

    def files(self) -> dict[str, bytes]:
        fixed = (*CASE_KEY, "quantity", "value")
        value_columns = [
            *CASE_KEY,
            *(each for each in _columns(self.values) if each not in fixed),
            *fixed[-2:],
        ]
        return {
            "results.csv": _table(self.columns, self.rows),
            "values.csv": _table(value_columns, self.values),
            "checks.csv": _table(_CHECK_COLUMNS, self.checks),
            "curves.json": json.dumps(_strict(self.curves, 8), separators=(",", ":")).encode(),
            "run.json": json.dumps(_strict(self.record), indent=1, default=str).encode() + b"\n",
        }


def _time_label(study: Mapping[str, Any]) -> str:
    unit = study["model"]["spec"].get("time_unit", "") if "model" in study else ""
    if (scale := study["settings"]["time_scale"]) == 1:
        return unit
    return f"{scale:g} {unit}" if len(unit) == 1 else f"{scale:g} {unit.removesuffix('s') or 'time unit'}s"


def _columns(rows: Iterable[Mapping[str, Any]]) -> list[str]:
    return list({column: None for row in rows for column in row})


def _strict(value: Any, digits: int = 17) -> Any:
    """JSON has no infinity."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, float):
        return (value if digits == 17 else float(f"{value:.{digits}g}")) if math.isfinite(value) else None
    if isinstance(value, dict):
        return {key: _strict(each, digits if key not in CASE_KEY else 17) for key, each in value.items()}
    return [_strict(each, digits) for each in value] if isinstance(value, (list, tuple)) else value


def inert(text: str) -> str:
    """Text that a spreadsheet will not take for a formula. The apostrophe is dropped again on reading."""
    return f"'{text}" if _FORMULA.match(text) else text


def to_csv(rows: Iterable[Iterable[object]]) -> bytes:
    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\n").writerows(rows)
    return buffer.getvalue().encode(errors="replace")


def _table(columns: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> bytes:
    def cell(value: object) -> object:
        if isinstance(value, str):
            return inert(value.replace("\r", " "))
        return str(value).lower() if isinstance(value, bool) else value

    return to_csv([map(inert, columns), *([cell(row.get(column)) for column in columns] for row in rows)])


def _read_table(text: str) -> list[dict[str, Any]]:
    def cell(column: str, text: str) -> Any:
        if text and column not in _TEXT:
            if text.lower() in ("true", "false"):
                return text.lower() == "true"
            try:
                return int(text) if text.isdecimal() and column not in CASE_KEY else float(text)
            except ValueError:
                pass
        return text.removeprefix("'") or None

    csv.field_size_limit(2**30)
    header, *lines = csv.reader(io.StringIO(text))
    columns = [column.removeprefix("'") for column in header]
    return [
        {column: cell(column, text) for column, text in zip(columns, line, strict=True)}
        for line in lines
        if line
    ]


def parse(files: Mapping[str, str]) -> Results:
    rows, values, checks = (_read_table(files[f"{name}.csv"]) for name in ("results", "values", "checks"))
    if missing := set(COLUMNS) - set(rows[0]):
        raise KeyError(", ".join(sorted(missing)))
    return Results(json.loads(files["run.json"]), rows, values, checks, json.loads(files["curves.json"]))


def read(folder: Path) -> Results:
    with located(folder):
        if (folder / _COMMITTED).exists():
            with _locked(folder):
                _finish(folder)
        if not (folder / "run.json").is_file():
            raise InputError("this is not a result folder: it has no run.json. `bench run` writes one.")
        try:
            files = {"run.json": read_text(folder / "run.json", 2**32)}
            version = json.loads(files["run.json"])["format_version"]
            if version > FORMAT_VERSION:
                raise InputError(
                    f"these results have format version {version}, from a newer stepbench; this one reads "
                    f"up to version {FORMAT_VERSION}. Upgrade stepbench to open them."
                )
            for name in ("results.csv", "values.csv", "checks.csv", "curves.json"):
                with located(name):
                    files[name] = read_text(folder / name, 2**32)
            results = parse(files)
            list(results.studies())
        except InputError:
            raise
        except (ValueError, LookupError, TypeError, OSError, csv.Error) as error:
            raise InputError(f"the stored results are damaged ({type(error).__name__}: {error})") from None
    return results


def write(folder: Path, files: Mapping[str, bytes]) -> None:
    """Replaces the folder's results as a whole, and leaves any other files in it alone.

    Everything is first written aside. One rename then commits it; if the process dies while moving
    the files into place, the next reader or writer finishes the job.
    """
    folder.mkdir(parents=True, exist_ok=True)
    with _locked(folder):
        _finish(folder)
        staging = folder / _STAGING
        shutil.rmtree(staging, ignore_errors=True)
        exhibits = json.dumps([name for name in files if "/" in name]).encode()
        try:
            for name, content in {**files, _MANIFEST: exhibits}.items():
                (staging / name).parent.mkdir(parents=True, exist_ok=True)
                (folder / name).parent.mkdir(exist_ok=True)
                (staging / name).write_bytes(content)
            staging.rename(folder / _COMMITTED)
        finally:
            shutil.rmtree(staging, ignore_errors=True)
        _finish(folder)


def _finish(folder: Path) -> None:
    committed = folder / _COMMITTED
    if (committed / _MANIFEST).exists() and (folder / _MANIFEST).exists():
        old, new = (set(json.loads((each / _MANIFEST).read_bytes())) for each in (folder, committed))
        for name in old - new:
            if re.fullmatch(r"(tables|figures)/[\w-]+\.\w+", name):
                (folder / name).unlink(missing_ok=True)
    for file in [file for file in committed.rglob("*") if file.is_file()]:
        file.replace(folder / file.relative_to(committed))
    shutil.rmtree(committed, ignore_errors=True)


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield
    finally:
        os.close(descriptor)
