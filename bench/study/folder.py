"""A result folder: what its files hold, and how they are written and read. docs/commands.md lists them."""

import csv
import json
import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bench.base.errors import InputError, located
from bench.base.text import read_text
from bench.study.csv_files import read_table, write_table
from bench.study.staging import finish_interrupted_write
from bench.study.stored import CASE_KEY, StudyResults, case_key

FORMAT_VERSION = 1

COLUMNS = ("study", "model", "solver", "label", "h", "tol", "backend", "status", "message")
LAST_COLUMNS = ("scenario", "kernel", "notes", "host", "reused")
"""Every row of results.csv has these, before and after the measurements."""

_CHECK_COLUMNS = (
    "study", "where", "metric", "actual", "expected", "tolerance", "published", "status", "source", "note",
    "message",
)  # fmt: skip

# These hold names or prose, which stay text even if they look like a number, as a state named "inf" does.
_TEXT_COLUMNS = {
    "study", "model", "solver", "label", "backend", "status", "message", "scenario", "kernel", "notes",
    "host", "quantity", "parameter", "where", "metric", "source", "note",
    "negative_state", "below_atol", "infected", "infecting", "beyond_atol_state",
    "drift_of", "drift_scaled_of", "not_conserved",
}  # fmt: skip

_CURVE_DIGITS = 8  # plenty for a figure, at half the size
_MAX_FILE_BYTES = 2**32


@dataclass(frozen=True)
class Results:
    """The results of a suite, file by file.

    Attributes:
        record: The content of run.json.
        rows: The rows of results.csv.
        values: The rows of values.csv.
        checks: The rows of checks.csv.
        curves: The content of curves.json: for each case that has any, its key columns and its `curves`.
    """

    record: dict[str, Any]
    rows: list[dict[str, Any]]
    values: list[dict[str, Any]]
    checks: list[dict[str, Any]]
    curves: list[dict[str, Any]]

    @property
    def columns(self) -> list[str]:
        """The columns of results.csv, in order."""
        return sorted(_all_columns(self.rows), key=lambda column: column in LAST_COLUMNS)

    @property
    def failed(self) -> bool:
        """Whether an expectation failed, or a case ended in an error or a timeout."""
        broken = any(row["status"] in ("error", "timeout") for row in self.rows)
        return broken or any(check["status"] == "fail" for check in self.checks)

    def studies(self) -> Iterator[tuple[dict[str, Any], StudyResults]]:
        """Yields each study's record from run.json, and its results."""
        values: dict[tuple[Any, ...], list[Any]] = {}
        for value in self.values:
            values.setdefault(case_key(value), []).append(value)
        curves = {case_key(entry): entry["curves"] for entry in self.curves}
        rows: dict[str, list[Any]] = {}
        for row in self.rows:
            rows.setdefault(row["study"], []).append(row)
        suite = self.record["suite"]
        for study in suite["studies"]:
            # A key that is read with `get` may be missing from a folder of an earlier release.
            results = StudyResults(
                name=study["name"],
                settings=study["settings"],
                time_label=_time_label(study),
                states=study["states"],
                error_targets=suite["error_targets"],
                metrics=study["metrics"],
                rows=rows.get(study["name"], []),
                _values=values,
                _curves=curves,
                relative_targets=suite.get("relative_targets", ()),
                require=study.get("require", suite.get("require", ())),
                models=list(study.get("models", ())),
                solve_arguments=study.get("solve_arguments", ()),
                solve_options={label: solver["options"] for label, solver in study.get("labels", {}).items()},
            )
            yield study, results

    def files(self) -> dict[str, bytes]:
        """Returns the content of each file, by name."""
        fixed = (*CASE_KEY, "quantity", "value")
        coordinates = [column for column in _all_columns(self.values) if column not in fixed]
        return {
            "results.csv": write_table(self.columns, self.rows),
            "values.csv": write_table([*CASE_KEY, *coordinates, "quantity", "value"], self.values),
            "checks.csv": write_table(_CHECK_COLUMNS, self.checks),
            "curves.json": json.dumps(_for_json(self.curves, _CURVE_DIGITS), separators=(",", ":")).encode(),
            "run.json": json.dumps(_for_json(self.record), indent=1, default=str).encode() + b"\n",
        }


def _time_label(study: Mapping[str, Any]) -> str:
    """Returns a study's unit of time, such as "week", "52 weeks" or "60 s"."""
    unit = study["model"]["spec"].get("time_unit", "") if "model" in study else ""
    scale = study["settings"]["time_scale"]
    if scale == 1:
        return unit
    if len(unit) == 1:  # a symbol has no plural
        return f"{scale:g} {unit}"
    return f"{scale:g} {unit.removesuffix('s') or 'time unit'}s"


def _all_columns(rows: Iterable[Mapping[str, Any]]) -> list[str]:
    """Returns the columns that any of the rows has, in the order in which they first appear."""
    return list({column: None for row in rows for column in row})


def _for_json(value: Any, digits: int | None = None) -> Any:
    """Returns nested data with lists for arrays, and None for NaN and infinity, which JSON lacks.

    Floats are rounded to `digits` significant digits, except those that identify a case.
    """
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, float):
        if not math.isfinite(value):
            return None
        return value if digits is None else float(f"{value:.{digits}g}")
    if isinstance(value, dict):
        return {key: _for_json(item, None if key in CASE_KEY else digits) for key, item in value.items()}
    if isinstance(value, (list, tuple)):
        return [_for_json(item, digits) for item in value]
    return value


def parse(files: Mapping[str, str]) -> Results:
    """Returns the results in the text of a folder's files. It is the inverse of `Results.files`."""
    rows, values, checks = (
        read_table(files[name], _TEXT_COLUMNS) for name in ("results.csv", "values.csv", "checks.csv")
    )
    if missing := set(COLUMNS) - set(rows[0]):
        raise KeyError(", ".join(sorted(missing)))
    return Results(json.loads(files["run.json"]), rows, values, checks, json.loads(files["curves.json"]))


def read(folder: Path) -> Results:
    """Returns the results in a folder.

    Raises:
        InputError: The folder has no results, or they are damaged, or they come from a newer release.
    """
    with located(folder):
        finish_interrupted_write(folder)
        if not (folder / "run.json").is_file():
            raise InputError("this is not a result folder: it has no run.json. `bench run` writes one.")
        try:
            results = parse(_read_files(folder))
            list(results.studies())  # finds what run.json lacks here, rather than halfway through a report
        except InputError:
            raise
        except (ValueError, LookupError, TypeError, OSError, csv.Error) as error:
            raise InputError(
                f"the stored results are damaged ({type(error).__name__}: {error}). "
                "Run the suite again to replace them."
            ) from None
    return results


def _read_files(folder: Path) -> dict[str, str]:
    files = {"run.json": read_text(folder / "run.json", _MAX_FILE_BYTES)}
    version = json.loads(files["run.json"])["format_version"]
    if version > FORMAT_VERSION:
        raise InputError(
            f"these results have format version {version}, from a newer stepbench; this one reads "
            f"up to version {FORMAT_VERSION}. Upgrade stepbench to open them."
        )
    for name in ("results.csv", "values.csv", "checks.csv", "curves.json"):
        with located(name):
            files[name] = read_text(folder / name, _MAX_FILE_BYTES)
    return files
