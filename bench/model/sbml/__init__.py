"""Reads SBML Levels 2 and 3, by translating a file into the text of a model in our own language.

Start with `reader`. The package needs libSBML, which is an extra, so import it only when a file is read.

- `reader`: reads a file, and refuses one that is invalid or uses what is not supported.
- `conversion`: turns species, reactions, rules and events into the tables of a model.
- `mathml`: writes a MathML formula as one of ours.
- `markup`: cleans and checks the XML before libSBML sees it.
"""
