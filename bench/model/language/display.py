"""The HTML by which a notebook shows a model."""

import html

from bench.algebra import typeset
from bench.model.language.spec import ModelSpec

# A large model is cut short, so that it fits on a screen.
_MAX_LINES = 12
_MAX_VALUES = 16


def as_html(spec: ModelSpec, state_count: int) -> str:
    """Returns a heading, the equations in MathML, and in small print the events and values."""
    tables = spec.model_dump(exclude_defaults=True, by_alias=True)
    equations, omitted = typeset.lines(tables, typeset.MATHML, _MAX_LINES)

    summary = "1 state" if state_count == 1 else f"{state_count} states"
    if spec.description:
        summary += f". {spec.description}"

    small_print = [f"And {omitted} more lines."] if omitted else []
    small_print += [f"Event {text}" for text in typeset.events(tables)[:_MAX_LINES]]
    small_print += [f"{title}: {text}" for title, text in typeset.values(tables, _MAX_VALUES)]

    paragraphs = [f"<b>{html.escape(spec.name or 'model')}</b>: {html.escape(summary)}"]
    paragraphs += [f'<math displaystyle="true">{left}<mo>=</mo>{right}</math>' for left, right in equations]
    paragraphs += [f"<small>{html.escape(text)}</small>" for text in small_print]
    return "<div>" + "".join(f"<p>{paragraph}</p>" for paragraph in paragraphs) + "</div>"
