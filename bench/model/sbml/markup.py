"""An SBML file as text: what is taken out of it, and what is refused, before libSBML reads it."""

import re
from typing import Any
from xml.parsers import expat

from bench.base import limits
from bench.base.errors import InputError

DERIVATIVE = "http://en.wikipedia.org/wiki/Derivative"
"""An annotation with this address marks a function as `rateOf`, in files from COPASI."""

_PACKAGE = re.compile(r"/sbml/level3/version\d+/(\w+)/version\d+")
_SYMBOLS = "sbml.org/annotations/symbols"
_MATHML = "/Math/MathML "
_REMARK = re.compile(
    r"<!--.*?(?:-->|\Z)|<!\[CDATA\[.*?(?:\]\]>|\Z)"
    r"|<(/?)((?:[\w.-]{1,40}:)?(?:notes|annotation|message|listOfLayouts|listOf(?:Global)?RenderInformation))"
    r"(?=[\s/>])[^<>]*?(/?)>",
    re.DOTALL,
)
_DRAWING = re.compile(
    r"""xmlns:([\w.-]+)\s*=\s*["'][^"'<>]*(?:/(?:layout|render)/version\d+|/bcb/sbml/[\w/]+)["']"""
)
_RATE_OF = f'<annotation><symbols xmlns="http://{_SYMBOLS}" definition="{DERIVATIVE}"/></annotation>'


def without_remarks(text: str) -> str:
    """Without notes, annotations and drawings, so that no fault in them matters. Lines keep their numbers."""
    parts, done, depth, outer = [], 0, 0, None
    for tag in _REMARK.finditer(text):
        closes, name, empty = tag.groups()
        if name is None or (outer[2] != name if outer else closes):
            continue
        outer, depth = outer or tag, depth + (-1 if closes else not empty)
        if not depth:
            remark = text[outer.start() : tag.end()]
            kept = _RATE_OF * (name == "annotation" and _SYMBOLS in remark and DERIVATIVE in remark)
            parts += [text[done : outer.start()], kept, "\n" * remark.count("\n")]
            done, outer = tag.end(), None
    text = "".join([*parts, text[done:]])
    prefixes = "|".join(map(re.escape, set(_DRAWING.findall(text))))
    attributes = rf"""(?<=\s)(?:xmlns:(?:{prefixes})|(?:{prefixes}):\w+)\s*=\s*(?:"[^"<]*"|'[^'<]*')"""
    return re.sub(attributes, "", text) if prefixes else text


def publications(text: str) -> list[str]:
    """The addresses that the model's own annotation says describe it. It comes before the model's lists."""
    described = text.partition("<listOf")[0].split(":isDescribedBy")[1::2]
    links = (link for part in described for link in re.findall(r"""resource=["']([^"'<>\s]+)""", part))
    return list(dict.fromkeys(links))


def screen(text: str) -> list[str]:
    """Refuses XML that could name other files or exhaust libSBML. Returns unsupported features."""
    found: dict[str, None] = {}
    open_elements: list[str] = []
    in_formula = 0

    def enter(name: str, attributes: dict[str, str]) -> None:
        nonlocal in_formula
        open_elements.append(name)
        if len(open_elements) > 2 * limits.NESTING:
            raise InputError(f"the XML is nested too deeply: the limit is {2 * limits.NESTING} levels")
        if _MATHML in name:
            in_formula = 0 if name.endswith(" math") else in_formula + 1
            limits.at_most(limits.MATHML_ELEMENTS, in_formula, "elements in one MathML formula")
        if attributes.get("definitionURL", "").strip().endswith("/symbols/delay"):
            found["delays"] = None

    def namespace(prefix: str, address: str) -> None:
        package = _PACKAGE.search(address or "")
        if not open_elements and package:
            found[f"the package '{package[1]}'"] = None

    def doctype(*_: Any) -> None:
        raise InputError("SBML has no DOCTYPE, which could name other files. Remove it.")

    parser = expat.ParserCreate(namespace_separator=" ")
    parser.StartElementHandler, parser.EndElementHandler = enter, lambda name: open_elements.pop()
    parser.StartNamespaceDeclHandler, parser.StartDoctypeDeclHandler = namespace, doctype
    try:
        parser.Parse(text, True)
    except expat.ExpatError as error:
        raise InputError(f"not well-formed XML: {error}") from None
    return list(found)
