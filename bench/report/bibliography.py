"""references.bib, from the sources that solvers and models name in plain text or as BibTeX entries."""

import re
from collections.abc import Mapping, Sequence

from bench.report.cells import printable, slug
from bench.report.latex_text import escape

_PERSON = r"(?:[^\W\d_]{1,2}\.[ -]?)+[^,.:]+?"
_CITATION = re.compile(
    rf"(?P<author>{_PERSON}(?:(?:, | and ){_PERSON})*(?: and [^,.:]+)?), "
    r"(?![^\W\d_]{1,2}\.)(?P<title>[^,]+?)(?:, (?P<howpublished>.+?))??(?:, (?P<year>\d{4}))?"
)
_JOURNAL = re.compile(r"(?P<journal>[^,]+) (?P<volume>\d+)(?:\((?P<number>\d+)\))?(?:, (?P<pages>\d+-\d+))?")
_PLACE = re.compile(r"(?<=\d{4}): .*|: (?:system|equation)s? \(.*")  # within a work, as a model gives it
_LONGEST = 500  # characters of a citation; matching a longer text could take long
_ENTRY = re.compile(r"@\w+\{[^,\s]+,.*\}", re.DOTALL)


def bib_file(sources: Mapping[str, Sequence[str]]) -> bytes:
    """`sources` has the solvers and models that name each. They become its `keywords`."""
    works: dict[str, list[str]] = {}
    for source, users in sources.items():
        text = source.strip()
        works.setdefault(text if _is_entry(text) else _PLACE.sub("", printable(text)), []).extend(users)
    taken: set[str] = set()
    entries = [text if _is_entry(text) else _entry(text, users, taken) for text, users in works.items()]
    return "\n\n".join(["% The sources of the solvers and models in this report.", *entries]).encode() + b"\n"


def _is_entry(text: str) -> bool:
    return bool(_ENTRY.fullmatch(text)) and text.count("{") == text.count("}")


def _entry(text: str, users: Sequence[str], taken: set[str]) -> str:
    found = _CITATION.fullmatch(text) if len(text) <= _LONGEST else None
    fields = {name: value for name, value in found.groupdict().items() if value} if found else {"title": text}
    kind, authors = "misc", re.split(", | and ", fields.get("author", ""))
    if "year" in fields and (journal := _JOURNAL.fullmatch(fields.get("howpublished", ""))):
        del fields["howpublished"]
        kind = "article"
        fields = fields | {name: value for name, value in journal.groupdict().items() if value}
    word = max(fields["title"].split()[:3], key=len)
    key = slug(f"{authors[0].split('.')[-1] or users[0]} {fields.get('year', '')} {word}".lower(), taken)
    fields = {name: _field(value) for name, value in fields.items()}
    fields |= {"title": f"{{{fields['title']}}}", "keywords": _field(", ".join(dict.fromkeys(users)))}
    if found:
        fields["author"] = " and ".join(map(_author, authors))
    if "pages" in fields:
        fields["pages"] = fields["pages"].replace("-", "--")
    return "\n".join(
        [f"@{kind}{{{key},", *(f"  {name} = {{{value}}}," for name, value in fields.items()), "}"]
    )


def _author(name: str) -> str:
    initials, _, surname = name.rpartition(". ")
    return f"{_field(surname)}, {_field(initials)}." if initials else f"{{{_field(name)}}}"


def _field(text: str) -> str:
    """BibTeX counts even escaped braces, and takes an accent for a letter only inside its own."""
    escaped = escape(text.replace("{", "(").replace("}", ")"), breaks=False)
    return re.sub(r"\\.\{[A-Za-z]\}|\\(?:ss|o|O|ae|AE|l|L)\{\}", r"{\g<0>}", escaped)
