"""Writes references.bib from the sources that solvers and models cite, as plain text or as BibTeX entries."""

import re
from collections.abc import Mapping, Sequence

from bench.report.cells import printable, slug
from bench.report.latex_text import escape

# A citation reads "A. Author and B. Author, Title, Journal 12(3), 45-67, 2001".
_PERSON = r"(?:[^\W\d_]{1,2}\.[ -]?)+[^,.:]+?"
_CITATION = re.compile(
    rf"(?P<author>{_PERSON}(?:(?:, | and ){_PERSON})*(?: and [^,.:]+)?), "
    r"(?![^\W\d_]{1,2}\.)(?P<title>[^,]+?)(?:, (?P<howpublished>.+?))??(?:, (?P<year>\d{4}))?"
)
_JOURNAL = re.compile(r"(?P<journal>[^,]+) (?P<volume>\d+)(?:\((?P<number>\d+)\))?(?:, (?P<pages>\d+-\d+))?")
_PLACE_IN_WORK = re.compile(r"(?<=\d{4}): .*|: (?:system|equation)s? \(.*")  # as a model's source may end
_MAX_CITATION_LENGTH = 500  # characters; matching a longer text could take long
_BIBTEX_ENTRY = re.compile(r"@\w+\{[^,\s]+,.*\}", re.DOTALL)
_ACCENTED_LETTER = re.compile(r"\\.\{[A-Za-z]\}|\\(?:ss|o|O|ae|AE|l|L)\{\}")


def bib_file(sources: Mapping[str, Sequence[str]]) -> bytes:
    """Returns an entry for each source. The solvers and models that cite it become its `keywords`."""
    works: dict[str, list[str]] = {}
    for source, cited_by in sources.items():
        text = source.strip()
        work = text if _is_bibtex(text) else _PLACE_IN_WORK.sub("", printable(text))
        works.setdefault(work, []).extend(cited_by)
    keys: set[str] = set()
    entries = [work if _is_bibtex(work) else _entry(work, cited_by, keys) for work, cited_by in works.items()]
    return "\n\n".join(["% The sources of the solvers and models in this report.", *entries]).encode() + b"\n"


def _is_bibtex(text: str) -> bool:
    return bool(_BIBTEX_ENTRY.fullmatch(text)) and text.count("{") == text.count("}")


def _parse_citation(text: str) -> dict[str, str]:
    """Returns the BibTeX fields of a citation, unescaped. Text of any other form becomes the title."""

    def fields_of(match: re.Match[str]) -> dict[str, str]:
        return {name: value for name, value in match.groupdict().items() if value}

    citation = _CITATION.fullmatch(text) if len(text) <= _MAX_CITATION_LENGTH else None
    if not citation:
        return {"title": text}
    fields = fields_of(citation)
    if "year" in fields and (journal := _JOURNAL.fullmatch(fields.get("howpublished", ""))):
        del fields["howpublished"]
        fields |= fields_of(journal)
    return fields


def _entry(text: str, cited_by: Sequence[str], keys: set[str]) -> str:
    """Returns a BibTeX entry for a citation in plain text, and adds its key to `keys`."""
    fields = _parse_citation(text)
    authors = re.split(", | and ", fields.get("author", ""))
    surname = authors[0].split(".")[-1] or cited_by[0]
    title_word = max(fields["title"].split()[:3], key=len)
    key = slug(f"{surname} {fields.get('year', '')} {title_word}".lower(), keys)

    fields = {name: _escape_field(value) for name, value in fields.items()}
    fields["title"] = f"{{{fields['title']}}}"  # the braces keep its capitals
    fields["keywords"] = _escape_field(", ".join(dict.fromkeys(cited_by)))
    if "author" in fields:
        fields["author"] = " and ".join(map(_surname_first, authors))
    if "pages" in fields:
        fields["pages"] = fields["pages"].replace("-", "--")
    kind = "article" if "journal" in fields else "misc"
    lines = [f"  {name} = {{{value}}}," for name, value in fields.items()]
    return "\n".join([f"@{kind}{{{key},", *lines, "}"])


def _surname_first(name: str) -> str:
    """Returns "A. Author" as "Author, A.". A name with no initials is put in braces, to keep it whole."""
    initials, _, surname = name.rpartition(". ")
    if not initials:
        return f"{{{_escape_field(name)}}}"
    return f"{_escape_field(surname)}, {_escape_field(initials)}."


def _escape_field(text: str) -> str:
    """Escapes text for BibTeX, which counts even escaped braces, and needs an accented letter in braces."""
    escaped = escape(text.replace("{", "(").replace("}", ")"), breaks=False)
    return _ACCENTED_LETTER.sub(r"{\g<0>}", escaped)
