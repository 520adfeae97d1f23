"""An SBML file as text: what is taken out of it, and what is refused, before libSBML reads it."""

import re
from xml.parsers import expat

from bench.base import limits
from bench.base.errors import InputError

DERIVATIVE = "http://en.wikipedia.org/wiki/Derivative"
"""An annotation with this address marks a function as `rateOf`, in files from COPASI."""

_SYMBOLS = "sbml.org/annotations/symbols"
_RATE_OF_ANNOTATION = (
    f'<annotation><symbols xmlns="http://{_SYMBOLS}" definition="{DERIVATIVE}"/></annotation>'
)

_PACKAGE_NAMESPACE = re.compile(r"/sbml/level3/version\d+/(\w+)/version\d+")
_IN_MATHML_NAMESPACE = "/Math/MathML "  # expat puts a space between an element's namespace and its name
_MAX_XML_DEPTH = 2 * limits.NESTING  # the deepest formula, with room for the elements around it

# Comments and CDATA match too, with no name, so that a tag inside one is passed over.
_METADATA_TAG = re.compile(
    r"<!--.*?(?:-->|\Z)|<!\[CDATA\[.*?(?:\]\]>|\Z)"
    r"|<(?P<closing>/?)"
    r"(?P<name>(?:[\w.-]{1,40}:)?"
    r"(?:notes|annotation|message|listOfLayouts|listOf(?:Global)?RenderInformation))"
    r"(?=[\s/>])[^<>]*?(?P<empty>/?)>",
    re.DOTALL,
)
_DRAWING_PREFIX = re.compile(
    r"""xmlns:([\w.-]+)\s*=\s*["'][^"'<>]*(?:/(?:layout|render)/version\d+|/bcb/sbml/[\w/]+)["']"""
)


def without_metadata(text: str) -> str:
    """Returns the XML without notes, annotations and drawings, so that no fault in them matters.

    Every line keeps its number. This uses no XML parser, since the fault may be that they are not
    well-formed.
    """
    return _without_drawing_attributes(_without_metadata_elements(text))


def _without_metadata_elements(text: str) -> str:
    pieces, copied_to = [], 0
    opening: re.Match[str] | None = None  # the tag that starts the element being removed
    depth = 0  # of elements of that same name
    for tag in _METADATA_TAG.finditer(text):
        if opening is None:
            if tag["name"] is None or tag["closing"]:
                continue
            opening = tag
        elif tag["name"] != opening["name"]:
            continue
        if tag["closing"]:
            depth -= 1
        elif not tag["empty"]:
            depth += 1
        if depth == 0:
            element = text[opening.start() : tag.end()]
            pieces += [text[copied_to : opening.start()], _placeholder(tag["name"], element)]
            copied_to, opening = tag.end(), None
    return "".join([*pieces, text[copied_to:]])


def _placeholder(name: str, element: str) -> str:
    """Returns what stays of a removed element: its line breaks, and COPASI's mark if it has that."""
    line_breaks = "\n" * element.count("\n")
    if name == "annotation" and _SYMBOLS in element and DERIVATIVE in element:
        return _RATE_OF_ANNOTATION + line_breaks
    return line_breaks


def _without_drawing_attributes(text: str) -> str:
    """Removes the namespaces of the packages `layout` and `render`, and every attribute in them."""
    prefixes = "|".join(map(re.escape, set(_DRAWING_PREFIX.findall(text))))
    if not prefixes:
        return text
    attribute = rf"""(?<=\s)(?:xmlns:(?:{prefixes})|(?:{prefixes}):\w+)\s*=\s*(?:"[^"<]*"|'[^'<]*')"""
    return re.sub(attribute, "", text)


def publications(text: str) -> list[str]:
    """Returns the addresses of the publications that, by the model's own annotation, describe it."""
    header = text.partition("<listOf")[0]  # the annotations of species and reactions come after this
    citations = header.split(":isDescribedBy")[1::2]  # what lies between each opening and closing tag
    links = (
        link for citation in citations for link in re.findall(r"""resource=["']([^"'<>\s]+)""", citation)
    )
    return list(dict.fromkeys(links))


def check_xml(text: str) -> list[str]:
    """Returns the unsupported features of SBML that the XML shows, which are delays and packages.

    Raises:
        InputError: If the XML is not well-formed, could name other files, or could exhaust libSBML.
    """
    checker = _Checker()
    parser = expat.ParserCreate(namespace_separator=" ")
    parser.StartElementHandler = checker.start_element
    parser.EndElementHandler = checker.end_element
    parser.StartNamespaceDeclHandler = checker.declare_namespace
    parser.StartDoctypeDeclHandler = checker.refuse_doctype
    try:
        parser.Parse(text, True)
    except expat.ExpatError as error:
        raise InputError(f"the file is not well-formed XML: {error}") from None
    return list(checker.unsupported)


class _Checker:
    """The handlers that expat calls for `check_xml`."""

    def __init__(self) -> None:
        self.unsupported: dict[str, None] = {}  # an ordered set
        self._depth = 0
        self._formula_size = 0  # the elements so far in the latest formula

    def start_element(self, name: str, attributes: dict[str, str]) -> None:
        self._depth += 1
        if self._depth > _MAX_XML_DEPTH:
            raise InputError(f"the XML is nested too deeply: the limit is {_MAX_XML_DEPTH} levels")
        if _IN_MATHML_NAMESPACE in name:
            self._formula_size = 0 if name.endswith(" math") else self._formula_size + 1
            limits.at_most(limits.MATHML_ELEMENTS, self._formula_size, "elements in one MathML formula")
        if attributes.get("definitionURL", "").strip().endswith("/symbols/delay"):
            self.unsupported["delays"] = None

    def end_element(self, name: str) -> None:
        self._depth -= 1

    def declare_namespace(self, prefix: str, address: str | None) -> None:
        package = _PACKAGE_NAMESPACE.search(address or "")
        if package and self._depth == 0:  # a file declares its packages on its root element
            self.unsupported[f"the package '{package[1]}'"] = None

    def refuse_doctype(self, *declaration: object) -> None:
        raise InputError(
            "the file has a DOCTYPE, which could name other files. SBML needs none, so remove it."
        )
