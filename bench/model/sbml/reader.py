"""Reads SBML Levels 2 and 3. A name means what it means in SBML's own mathematics."""

import re
from collections import Counter, defaultdict
from pathlib import Path
from typing import Any

from bench.base.errors import InputError, located, missing_extra, shorten
from bench.base.text import read_text
from bench.model.language.spec import ImportedEvent, ImportedSpec
from bench.model.sbml.markup import publications, screen, without_remarks

try:
    import libsbml

    from bench.model.sbml.mathml import Translator, literal, unwrapped
except ImportError:
    raise missing_extra("sbml", "reading SBML") from None

_NAME = r"(?<![\w.])[A-Za-z_]\w*\b(?!\()"  # in translated text: not a function, nor the e of 1e5


def read_sbml(path: Path) -> ImportedSpec:
    whole = read_text(path)
    text = re.sub(r"^\s*<\?xml[^>]*\?>", "", without_remarks(whole))
    unsupported = screen(text)
    document = libsbml.readSBMLFromString(f'<?xml version="1.0" encoding="UTF-8"?>{text}')
    model = document.getModel()
    if model is not None:
        unsupported += ["algebraic rules"] * any(rule.isAlgebraic() for rule in model.getListOfRules())
        unsupported += ["fast reactions"] * any(
            each.isSetFast() and each.getFast() for each in model.getListOfReactions()
        )
        unsupported += ["Level 1"] * (document.getLevel() < 2)
    if unsupported:
        raise InputError(f"this SBML model uses what stepbench does not support: {', '.join(unsupported)}")
    for error in map(document.getError, range(document.getNumErrors())):
        if error.isError() or error.isFatal():
            raise InputError(
                f"not valid SBML, at line {error.getLine()}: {' '.join(error.getMessage().split())}"
            )
    if model is None:
        raise InputError("the file holds no SBML model")
    spec, links = _Reader(model).spec(), " and ".join(publications(whole))
    source = f"{model.getName() or model.getId()}, described at {links}" if links else ""
    return spec.model_copy(update={"source": source})


class _Reader:
    def __init__(self, model: Any) -> None:
        self.model = model
        reactions = list(model.getListOfReactions())
        references = [each for r in reactions for each in (*r.getListOfReactants(), *r.getListOfProducts())]
        named = (*model.getListOfCompartments(), *model.getListOfSpecies(), *model.getListOfParameters())
        self.taken = {each.getId() for each in (*named, *reactions, *references)}
        self.tables: dict[str, dict[str, str]] = {
            key: {} for key in ("parameters", "definitions", "initial", "equations")
        }
        rules = [rule for rule in model.getListOfRules() if rule.isSetMath()]
        self.species = {each.getId() for each in model.getListOfSpecies()}
        ids = [each.getId() for each in (*named, *reactions)]
        for names in (ids, [rule.getVariable() for rule in rules]):
            for name in (name for name, count in Counter(names).items() if count > 1):
                raise InputError(f"'{name}' is declared twice, or has two rules")
        self.assigned = {rule.getVariable(): rule.getMath() for rule in rules if rule.isAssignment()}
        self.rated = {rule.getVariable(): rule.getMath() for rule in rules if rule.isRate()}
        self.started = {
            each.getSymbol(): each.getMath()
            for each in model.getListOfInitialAssignments()
            if each.isSetMath()
        }
        self.reset = {
            each.getVariable() for e in model.getListOfEvents() for each in e.getListOfEventAssignments()
        }
        self.changes: dict[str, list[str]] = defaultdict(list)  # of each species's amount, by reaction
        # Where a compartment varies: the name of each species's amount, and that of the compartment.
        self.amounts: dict[str, tuple[str, str]] = {}
        self.rates_wanted: dict[str, str] = {}
        self.parts: dict[str, str] = {}
        self.unset: list[str] = []
        functions = {each.getId(): each for each in model.getListOfFunctionDefinitions()}
        self.translator = Translator(
            functions, "time()" if "t" in self.taken else "t", self._part, self._rate_name
        )

    def spec(self) -> ImportedSpec:
        model = self.model
        for reaction in model.getListOfReactions():
            with located(f"reaction '{reaction.getId()}'"):
                self._reaction(reaction)
        for species in model.getListOfSpecies():
            with located(f"species '{species.getId()}'"):
                self._species(species)
        warnings = []
        for each in model.getListOfCompartments():
            self._quantity(each.getId(), literal(each.getSize()) if each.isSetSize() else "1")
            if not (each.isSetSize() or _has_no_size(each) or each.getId() in self.assigned | self.started):
                warnings.append(f"the compartment '{each.getId()}' has no size, so it is taken as 1")
        for each in model.getListOfParameters():
            self._quantity(each.getId(), literal(each.getValue()) if each.isSetValue() else None)
        events = [found for each in model.getListOfEvents() if (found := self._event(each))]
        for name, own in self.rates_wanted.items():
            self.tables["definitions"][own] = self._rate(name)
        defined = {name for table in self.tables.values() for name in table}
        for name in {*self.assigned, *self.rated, *self.started} - defined:
            raise InputError(f"a rule or initial assignment sets '{name}', which the model does not declare")
        unset = self.taken - defined
        for table in self.tables.values():
            for text in table.values():
                for name in unset.intersection(re.findall(_NAME, text)):
                    raise InputError(f"'{name}' is used, but the model gives it no value")
        if not self.tables["equations"]:  # nothing changes but by assignment; a solver still needs a state
            clock = self._new_name("clock")
            self.tables["equations"][clock], self.tables["initial"][clock] = "1", "0"
        description = model.getName() or model.getId()
        description += " (its constraints are not checked)" * bool(model.getNumConstraints())
        about = {"description": description, "time_unit": model.getTimeUnits(), "warnings": warnings}
        return ImportedSpec.model_validate({"events": events, "unset": self.unset, **about, **self.tables})

    def _event(self, event: Any) -> ImportedEvent | None:
        """None if it has no trigger, and so never happens."""

        def text(element: Any) -> str | None:
            with located(f"event '{event.getId()}'"):
                return self._math(element.getMath()) if element is not None and element.isSetMath() else None

        trigger, changes, remembered = event.getTrigger(), {}, {}
        if (when := text(trigger)) is None:
            return None
        for each in event.getListOfEventAssignments():
            name, value = each.getVariable(), text(each)
            if value is None:
                continue
            if event.getUseValuesFromTriggerTime():
                remembered[own := self._new_name(f"{name}_then_{len(self.taken)}")] = unwrapped(value)
                value = own
            if name in self.amounts:  # in the size that its compartment has before the event
                name, size = self.amounts[name]
                value = f"({value}*{size})"
            changes[name] = unwrapped(value)
        return ImportedEvent(
            name=event.getId(),
            when=unwrapped(when),
            set=changes,
            delay=text(event.getDelay()) or "0",
            priority=text(event.getPriority()),
            persistent=trigger.getPersistent(),
            fires_at_start=not trigger.getInitialValue(),
            remembered=remembered,
        )

    def _new_name(self, name: str) -> str:
        while name in self.taken:
            name += "_"
        self.taken.add(name)
        return name

    def _part(self, text: str) -> str:
        if text not in self.parts:
            self.parts[text] = self._new_name(f"part_{len(self.parts) + 1}")
            self.tables["definitions"][self.parts[text]] = unwrapped(text)
        return self.parts[text]

    def _rate_name(self, name: str) -> str:
        if name not in self.rates_wanted:
            self.rates_wanted[name] = self._new_name(f"rate_of_{len(self.rates_wanted) + 1}")
        return self.rates_wanted[name]

    def _rate(self, name: str) -> str:
        if name in self.assigned:
            raise InputError(f"rateOf({name}) is not supported, because an assignment rule sets '{name}'")
        if name not in self.taken or name in self.tables["definitions"].keys() - self.amounts:
            raise InputError(
                f"rateOf({shorten(name)}) is not supported: give a species, compartment or parameter"
            )
        if name in self.amounts:
            amount, size = self.amounts[name]
            return f"(({self._rate(amount)}) - {name}*({self._rate(size)}))/{size}"
        return self.tables["equations"].get(name, "0")

    def _math(self, node: Any, local: dict[str, str] | None = None) -> str:
        return self.translator.text(node, local or {})

    def _quantity(self, name: str, value: str | None, rate: str | None = None) -> None:
        """Files one name as a definition, a state or a parameter."""
        with located(f"'{name}'"):
            if name in self.assigned:
                self.tables["definitions"][name] = unwrapped(self._math(self.assigned[name]))
                return
            value = self._math(self.started[name]) if name in self.started else value
            rate = unwrapped(self._math(self.rated[name])) if name in self.rated else rate
            if rate is not None and value is None:
                raise InputError("it has no initial value")
            if value is None and name in self.reset:
                value = "0"
                self.unset.append(name)
            if rate is not None and value is not None:
                self.tables["equations"][name], self.tables["initial"][name] = rate, unwrapped(value)
            elif value is not None:
                plain = not re.search(r"(?<![\d.])[A-Za-z_]", value)
                self.tables["parameters"][name] = (
                    unwrapped(value) if plain else f"initial({unwrapped(value)})"
                )

    def _reaction(self, reaction: Any) -> None:
        law, name = reaction.getKineticLaw(), reaction.getId()
        if law is None or not law.isSetMath():
            if reaction.getNumReactants() + reaction.getNumProducts():
                raise InputError("it has no kinetic law")
            return
        local = {}
        for each in (
            law.getListOfLocalParameters() if self.model.getLevel() > 2 else law.getListOfParameters()
        ):
            local[each.getId()] = self._new_name(f"{name}_{each.getId()}")
            self._quantity(local[each.getId()], literal(each.getValue()) if each.isSetValue() else None)
        self.tables["definitions"][name] = unwrapped(self._math(law.getMath(), local))
        for sign, references in (("-", reaction.getListOfReactants()), ("+", reaction.getListOfProducts())):
            for reference in references:
                if reference.getSpecies() not in self.species:
                    raise InputError(f"there is no species '{reference.getSpecies()}'")
                count = self._stoichiometry(reference)
                self.changes[reference.getSpecies()].append(
                    f"{sign} {'' if count == '1' else f'{count}*'}{name}"
                )

    def _stoichiometry(self, reference: Any) -> str:
        if reference.isSetStoichiometryMath():
            return self._math(reference.getStoichiometryMath().getMath())
        known = reference.isSetStoichiometry() or self.model.getLevel() < 3
        value = literal(reference.getStoichiometry() / reference.getDenominator()) if known else None
        if reference.isSetId():
            self._quantity(reference.getId(), value)
            return str(reference.getId())
        if value is None:
            raise InputError(f"the stoichiometry of '{reference.getSpecies()}' is not given")
        return value

    def _species(self, species: Any) -> None:
        name, size = species.getId(), species.getCompartment()
        compartment = self.model.getCompartment(size)
        if compartment is None:
            raise InputError(f"there is no compartment '{size}'")
        is_amount = species.getHasOnlySubstanceUnits() or _has_no_size(compartment)
        amount = concentration = rate = None
        if species.isSetInitialAmount():
            amount = literal(species.getInitialAmount())
            concentration = f"({amount}/{size})"
        elif species.isSetInitialConcentration():
            concentration = literal(species.getInitialConcentration())
            amount = f"({concentration}*{size})"
        ruled = name in self.assigned or name in self.rated
        if not (species.getBoundaryCondition() or species.getConstant()) and self.changes[name]:
            if ruled:
                raise InputError("both a rule and a reaction change it, which needs boundaryCondition")
            rate = " ".join(self.changes[name]).removeprefix("+ ")
            if factor := species.getConversionFactor() or self.model.getConversionFactor():
                rate = f"{factor}*({rate})"
        if is_amount or ruled or not self._varies(size):
            self._quantity(
                name,
                amount if is_amount else concentration,
                rate if is_amount else rate and f"({rate})/{size}",
            )
            return
        # The compartment changes, and it is the amount that the reactions govern.
        own = self._new_name(f"{name}_amount")
        self.amounts[name] = own, size
        self.tables["definitions"][name] = f"{own}/{size}"
        self._quantity(
            own, f"({self._math(self.started[name])}*{size})" if name in self.started else amount, rate
        )

    def _varies(self, compartment: str) -> bool:
        if compartment not in self.assigned:
            return compartment in self.rated or compartment in self.reset
        names = re.findall(rf"{_NAME}|time\(", self._math(self.assigned[compartment]))
        return not all(
            (found := self.model.getParameter(name)) is not None and found.getConstant() for name in names
        )


def _has_no_size(compartment: Any) -> bool:
    return bool(compartment.getSpatialDimensionsAsDouble() == 0)
