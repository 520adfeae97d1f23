"""Turns an SBML model into the tables of a model file. A name means what it does in SBML's own mathematics.

| in SBML | here |
|---|---|
| A quantity with an assignment rule | A definition |
| A quantity with a rate rule, or a species that reactions change | A state |
| Any other species, compartment or parameter | A parameter |
| A reaction | A definition, which is its rate |
| The local parameter k of the reaction R | The parameter R_k |
| A concentration S in a compartment whose size varies | A definition, from the amount S_amount |
"""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import libsbml

from bench.base.errors import InputError, located, shorten
from bench.model.language.spec import ImportedEvent, ImportedSpec
from bench.model.sbml.mathml import Translator, literal, unwrapped

# These search translated formulas, and pass over the e of 1e5.
_VARIABLE = r"(?<![\w.])[A-Za-z_]\w*\b(?!\()"
_VARIABLE_OR_FUNCTION = r"(?<![\d.])[A-Za-z_]"


class _Amount(NamedTuple):
    """The names of the amount and the compartment whose quotient is the concentration of a species."""

    name: str
    compartment: str


def convert(model: libsbml.Model) -> ImportedSpec:
    """Returns a model that libSBML has read as the text of a model in our own language."""
    return _Converter(model).spec()


class _Converter:
    def __init__(self, model: libsbml.Model) -> None:
        self._model = model
        reactions = list(model.getListOfReactions())
        elements = (*model.getListOfCompartments(), *model.getListOfSpecies(), *model.getListOfParameters())
        ids = [element.getId() for element in (*elements, *reactions)]
        rules = [rule for rule in model.getListOfRules() if rule.isSetMath()]
        if (repeated := _first_repeated(ids)) is not None:
            raise InputError(f"'{repeated}' is declared twice. Give one of them another id.")
        if (repeated := _first_repeated(rule.getVariable() for rule in rules)) is not None:
            raise InputError(f"'{repeated}' has two rules. Remove one of them.")

        # What the SBML model says
        self._species_ids = {species.getId() for species in model.getListOfSpecies()}
        self._assignment_rules = {rule.getVariable(): rule.getMath() for rule in rules if rule.isAssignment()}
        self._rate_rules = {rule.getVariable(): rule.getMath() for rule in rules if rule.isRate()}
        self._initial_assignments = {
            assignment.getSymbol(): assignment.getMath()
            for assignment in model.getListOfInitialAssignments()
            if assignment.isSetMath()
        }
        self._set_by_events = {
            assignment.getVariable()
            for event in model.getListOfEvents()
            for assignment in event.getListOfEventAssignments()
        }
        self._used_names = set(ids) | {
            reference.getId()
            for reaction in reactions
            for reference in (*reaction.getListOfReactants(), *reaction.getListOfProducts())
        }

        # The keys of the result
        self._parameters: dict[str, str] = {}
        self._definitions: dict[str, str] = {}
        self._initial: dict[str, str] = {}
        self._equations: dict[str, str] = {}
        self._unset: list[str] = []
        self._warnings: list[str] = []

        # What one part of the conversion leaves for a later one
        self._reaction_terms: dict[str, list[str]] = defaultdict(list)  # by species, such as "- 2*R"
        self._amounts: dict[str, _Amount] = {}  # by species, where its compartment varies
        self._rate_names: dict[str, str] = {}  # for each quantity in a rateOf, the name of its derivative
        self._part_names: dict[str, str] = {}  # for each long formula, the name of its definition

        functions = {function.getId(): function for function in model.getListOfFunctionDefinitions()}
        time = "time()" if "t" in self._used_names else "t"
        self._translator = Translator(functions, time, self._name_of_part, self._name_of_rate)

    def spec(self) -> ImportedSpec:
        model = self._model
        for reaction in model.getListOfReactions():
            with located(f"reaction '{reaction.getId()}'"):
                self._add_reaction(reaction)
        for species in model.getListOfSpecies():
            with located(f"species '{species.getId()}'"):
                self._add_species(species)
        for compartment in model.getListOfCompartments():
            self._add_compartment(compartment)
        for parameter in model.getListOfParameters():
            self._add_quantity(parameter.getId(), _value_of(parameter))
        events = []
        for event in model.getListOfEvents():
            with located(f"event '{event.getId()}'"):
                events.append(self._convert_event(event))
        for name, rate_name in self._rate_names.items():
            self._definitions[rate_name] = self._derivative(name)
        self._require_all_defined()

        if not self._equations:  # nothing changes except by assignment, but a solver still needs a state
            clock = self._new_name("clock")
            self._equations[clock], self._initial[clock] = "1", "0"
        description = model.getName() or model.getId()
        if model.getNumConstraints():
            description += " (its constraints are not checked)"
        return ImportedSpec(
            description=description,
            time_unit=model.getTimeUnits(),
            parameters=self._parameters,
            definitions=self._definitions,
            initial=self._initial,
            equations=self._equations,
            events=[event for event in events if event is not None],
            unset=self._unset,
            warnings=self._warnings,
        )

    def _require_all_defined(self) -> None:
        tables = (self._parameters, self._definitions, self._initial, self._equations)
        defined = {name for table in tables for name in table}
        for name in (*self._assignment_rules, *self._rate_rules, *self._initial_assignments):
            if name not in defined:
                raise InputError(
                    f"a rule or initial assignment sets '{name}', which the model does not declare"
                )
        without_value = self._used_names - defined
        for formula in (formula for table in tables for formula in table.values()):
            for name in re.findall(_VARIABLE, formula):
                if name in without_value:
                    raise InputError(
                        f"'{name}' is used, but the model gives it no value. Give it a value, a rule or an "
                        "initial assignment in the file."
                    )

    # Names and formulas

    def _formula(self, node: libsbml.ASTNode, local_names: Mapping[str, str] | None = None) -> str:
        return self._translator.translate(node, local_names or {})

    def _optional_formula(self, element: libsbml.SBase | None) -> str | None:
        """Returns the formula in an element. SBML allows the element, or its formula, to be missing."""
        return self._formula(element.getMath()) if element is not None and element.isSetMath() else None

    def _new_name(self, name: str) -> str:
        """Reserves and returns the name, with as many underscores after it as make it unique."""
        while name in self._used_names:
            name += "_"
        self._used_names.add(name)
        return name

    def _name_of_part(self, formula: str) -> str:
        if formula not in self._part_names:
            name = self._new_name(f"part_{len(self._part_names) + 1}")
            self._part_names[formula] = name
            self._definitions[name] = unwrapped(formula)
        return self._part_names[formula]

    def _name_of_rate(self, name: str) -> str:
        """Returns a name for rateOf(name), which is defined once all the equations are known."""
        if name not in self._rate_names:
            self._rate_names[name] = self._new_name(f"rate_of_{len(self._rate_names) + 1}")
        return self._rate_names[name]

    def _derivative(self, name: str) -> str:
        """Returns the formula for rateOf(name)."""
        if name in self._assignment_rules:
            raise InputError(f"rateOf({name}) is not supported, because an assignment rule sets '{name}'")
        if name in self._amounts:  # by the quotient rule
            amount, size = self._amounts[name]
            return f"(({self._derivative(amount)}) - {name}*({self._derivative(size)}))/{size}"
        if name not in self._used_names or name in self._definitions:
            raise InputError(
                f"rateOf({shorten(name)}) is not supported. Give it the name of a species, a compartment or "
                "a parameter."
            )
        return self._equations.get(name, "0")

    # The elements of the model

    def _add_quantity(self, name: str, value: str | None, rate: str | None = None) -> None:
        """Adds a definition, a state or a parameter. Rules override the `value` and `rate` that are given."""
        with located(f"'{name}'"):
            if name in self._assignment_rules:
                self._definitions[name] = unwrapped(self._formula(self._assignment_rules[name]))
                return
            if name in self._initial_assignments:
                value = self._formula(self._initial_assignments[name])
            if name in self._rate_rules:
                rate = unwrapped(self._formula(self._rate_rules[name]))

            if rate is not None:
                if value is None:
                    raise InputError(
                        "it changes with time, but has no initial value. Give it one in the file."
                    )
                self._equations[name], self._initial[name] = rate, unwrapped(value)
            elif value is not None:
                # An initial assignment is evaluated once, even if what it refers to varies.
                is_number = not re.search(_VARIABLE_OR_FUNCTION, value)
                self._parameters[name] = unwrapped(value) if is_number else f"initial({unwrapped(value)})"
            elif name in self._set_by_events:
                self._parameters[name] = "0"
                self._unset.append(name)

    def _add_compartment(self, compartment: libsbml.Compartment) -> None:
        name = compartment.getId()
        self._add_quantity(name, literal(compartment.getSize()) if compartment.isSetSize() else "1")
        is_computed = name in self._assignment_rules or name in self._initial_assignments
        if not (compartment.isSetSize() or is_computed or _is_zero_dimensional(compartment)):
            self._warnings.append(f"the compartment '{name}' has no size, so it is taken as 1")

    def _add_reaction(self, reaction: libsbml.Reaction) -> None:
        """Defines the rate of a reaction, and records its term in the equation of each of its species."""
        law, name = reaction.getKineticLaw(), reaction.getId()
        if law is None or not law.isSetMath():
            if reaction.getNumReactants() or reaction.getNumProducts():
                raise InputError("it has no kinetic law, so its rate is unknown. Give it one in the file.")
            return
        local_names = {}
        parameters = (
            law.getListOfLocalParameters() if self._model.getLevel() > 2 else law.getListOfParameters()
        )
        for parameter in parameters:
            global_name = self._new_name(f"{name}_{parameter.getId()}")
            local_names[parameter.getId()] = global_name
            self._add_quantity(global_name, _value_of(parameter))
        self._definitions[name] = unwrapped(self._formula(law.getMath(), local_names))

        for sign, references in (("-", reaction.getListOfReactants()), ("+", reaction.getListOfProducts())):
            for reference in references:
                species = reference.getSpecies()
                if species not in self._species_ids:
                    raise InputError(
                        f"it refers to the species '{species}', which the model does not declare"
                    )
                stoichiometry = self._stoichiometry(reference)
                term = name if stoichiometry == "1" else f"{stoichiometry}*{name}"
                self._reaction_terms[species].append(f"{sign} {term}")

    def _stoichiometry(self, reference: libsbml.SpeciesReference) -> str:
        if reference.isSetStoichiometryMath():
            return self._formula(reference.getStoichiometryMath().getMath())
        value = None
        if reference.isSetStoichiometry() or self._model.getLevel() < 3:  # Level 2 has a default of 1
            value = literal(reference.getStoichiometry() / reference.getDenominator())
        if reference.isSetId():  # then rules and events may set it
            self._add_quantity(reference.getId(), value)
            return str(reference.getId())
        if value is None:
            raise InputError(
                f"the stoichiometry of '{reference.getSpecies()}' is not given, and Level 3 has no default"
            )
        return value

    def _add_species(self, species: libsbml.Species) -> None:
        name, size = species.getId(), species.getCompartment()
        compartment = self._model.getCompartment(size)
        if compartment is None:
            raise InputError(f"it is in the compartment '{size}', which the model does not declare")
        amount, concentration = _initial_amount_and_concentration(species)
        rate = self._rate_of_amount(species)

        if species.getHasOnlySubstanceUnits() or _is_zero_dimensional(compartment):
            self._add_quantity(name, amount, rate)
        elif self._has_rule(name) or not self._size_varies(size):
            self._add_quantity(name, concentration, None if rate is None else f"({rate})/{size}")
        else:
            # The reactions govern the amount, and the concentration follows from it and the changing size.
            amount_name = self._new_name(f"{name}_amount")
            self._amounts[name] = _Amount(amount_name, size)
            self._definitions[name] = f"{amount_name}/{size}"
            if name in self._initial_assignments:
                amount = f"({self._formula(self._initial_assignments[name])}*{size})"
            self._add_quantity(amount_name, amount, rate)

    def _rate_of_amount(self, species: libsbml.Species) -> str | None:
        """Returns the rate at which reactions change the amount of a species, or None if they do not."""
        terms = self._reaction_terms[species.getId()]
        if not terms or species.getBoundaryCondition() or species.getConstant():
            return None
        if self._has_rule(species.getId()):
            raise InputError(
                'both a rule and a reaction change it. Set boundaryCondition="true" to let the rule decide.'
            )
        rate = " ".join(terms).removeprefix("+ ")
        factor = species.getConversionFactor() or self._model.getConversionFactor()
        return f"{factor}*({rate})" if factor else rate

    def _has_rule(self, name: str) -> bool:
        return name in self._assignment_rules or name in self._rate_rules

    def _size_varies(self, compartment: str) -> bool:
        """Returns whether a compartment may change size, which under a rule in constants it does not."""
        if compartment not in self._assignment_rules:
            return compartment in self._rate_rules or compartment in self._set_by_events
        names = re.findall(rf"{_VARIABLE}|time\(", self._formula(self._assignment_rules[compartment]))
        parameters = (self._model.getParameter(name) for name in names)
        return not all(parameter is not None and parameter.getConstant() for parameter in parameters)

    def _convert_event(self, event: libsbml.Event) -> ImportedEvent | None:
        """Returns None for an event that has no trigger, and so never happens."""
        trigger = event.getTrigger()
        condition = self._optional_formula(trigger)
        if condition is None:
            return None
        changes, remembered = {}, {}
        for assignment in event.getListOfEventAssignments():
            name, value = assignment.getVariable(), self._optional_formula(assignment)
            if value is None:
                continue
            if event.getUseValuesFromTriggerTime():
                value_at_trigger = self._new_name(f"{name}_then_{len(self._used_names)}")
                remembered[value_at_trigger] = unwrapped(value)
                value = value_at_trigger
            if name in self._amounts:  # the compartment has the size from before the event
                name, size = self._amounts[name]
                value = f"({value}*{size})"
            changes[name] = unwrapped(value)
        return ImportedEvent(
            name=event.getId(),
            when=unwrapped(condition),
            set=changes,
            delay=self._optional_formula(event.getDelay()) or "0",
            priority=self._optional_formula(event.getPriority()),
            persistent=trigger.getPersistent(),
            fires_at_start=not trigger.getInitialValue(),
            remembered=remembered,
        )


def _first_repeated(names: Iterable[str]) -> str | None:
    return next((name for name, count in Counter(names).items() if count > 1), None)


def _value_of(parameter: libsbml.Parameter) -> str | None:
    return literal(parameter.getValue()) if parameter.isSetValue() else None


def _initial_amount_and_concentration(species: libsbml.Species) -> tuple[str | None, str | None]:
    """Returns formulas for both, from whichever the species has. Both are None if it has neither."""
    size = species.getCompartment()
    if species.isSetInitialAmount():
        amount = literal(species.getInitialAmount())
        return amount, f"({amount}/{size})"
    if species.isSetInitialConcentration():
        concentration = literal(species.getInitialConcentration())
        return f"({concentration}*{size})", concentration
    return None, None


def _is_zero_dimensional(compartment: libsbml.Compartment) -> bool:
    return bool(compartment.getSpatialDimensionsAsDouble() == 0)
