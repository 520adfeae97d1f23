"""Reads an SBML file, and refuses one that is invalid or uses a feature that is not supported."""

import re
from pathlib import Path

from bench.base.errors import InputError, missing_extra
from bench.base.text import read_text
from bench.model.language.spec import ImportedSpec
from bench.model.sbml.markup import check_xml, publications, without_metadata

try:
    import libsbml

    from bench.model.sbml.conversion import convert
except ImportError:
    raise missing_extra("sbml", "reading SBML") from None

_XML_DECLARATION = re.compile(r"^\s*<\?xml[^>]*\?>")


def read_sbml(path: Path) -> ImportedSpec:
    """Returns the model in an SBML file of Level 2 or 3, as the text of a model in our own language."""
    text = read_text(path)
    # The text is decoded already, so the encoding that the file declares does not apply.
    xml = _XML_DECLARATION.sub("", without_metadata(text))
    unsupported = check_xml(xml)
    document = libsbml.readSBMLFromString(f'<?xml version="1.0" encoding="UTF-8"?>{xml}')
    model = document.getModel()
    if model is not None:
        unsupported += _unsupported_features(model)
    if unsupported:
        raise InputError(f"this SBML model uses what stepbench does not support: {', '.join(unsupported)}")
    _require_valid(document)
    if model is None:
        raise InputError("the file holds no SBML model")

    links = " and ".join(publications(text))
    source = f"{model.getName() or model.getId()}, described at {links}" if links else ""
    return convert(model).model_copy(update={"source": source})


def _unsupported_features(model: libsbml.Model) -> list[str]:
    features = []
    if any(rule.isAlgebraic() for rule in model.getListOfRules()):
        features.append("algebraic rules")
    if any(reaction.isSetFast() and reaction.getFast() for reaction in model.getListOfReactions()):
        features.append("fast reactions")
    if model.getLevel() < 2:
        features.append("Level 1")
    return features


def _require_valid(document: libsbml.SBMLDocument) -> None:
    for index in range(document.getNumErrors()):
        error = document.getError(index)
        if error.isError() or error.isFatal():
            message = " ".join(error.getMessage().split())
            raise InputError(f"the file is not valid SBML, at line {error.getLine()}: {message}")
