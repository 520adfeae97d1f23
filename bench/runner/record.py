"""The content of run.json: what was run, with which code, and on which machines."""

import datetime
import subprocess
from pathlib import Path
from typing import Any

from bench.base import cache
from bench.study.folder import FORMAT_VERSION
from bench.suite.plan import Study, Suite

_GIT_TIMEOUT = 5  # seconds


def run_record(suite: Suite, machines: list[dict[str, Any]]) -> dict[str, Any]:
    """Returns the record of a run that ends at this moment."""
    fingerprints = {name: code for case in suite.cases for name, code in case.task.fingerprints.items()}
    return {
        "format_version": FORMAT_VERSION,
        "created": datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
        **cache.environment(),
        "git_commit": _git_commit(suite.folder),
        "machines": machines,
        "plugins": {
            name: {"package": suite.registry.get_qualified(name).package, "code": fingerprint}
            for name, fingerprint in fingerprints.items()
        },
        "unsettled_times": 0,  # counted as the studies are added
        "suite": {
            "name": suite.name,
            "title": suite.title,
            "description": suite.description,
            **suite.criteria,
            "report": suite.report,
            "studies": [_study_record(study) for study in suite.studies],
        },
    }


def _study_record(study: Study) -> dict[str, Any]:
    expectations = [expectation.model_dump(exclude_defaults=True) for expectation in study.expectations]
    return study.record | {"expect": expectations}


def _git_commit(folder: Path) -> str | None:
    """Returns the commit of the repository that holds a folder, with "-dirty" if there are changes since."""
    command = ["git", "describe", "--always", "--dirty", "--abbrev=40", "--exclude=*"]
    try:
        git = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=_GIT_TIMEOUT)
    except (OSError, subprocess.SubprocessError):
        return None
    return git.stdout.strip() or None
