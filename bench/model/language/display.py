"""How a model shows in a notebook."""

import html

from bench.algebra import typeset
from bench.model.language.spec import ModelSpec

_MOST_LINES, _MOST_VALUES = 12, 16


def as_html(spec: ModelSpec, states: int) -> str:
    tables = spec.model_dump(exclude_defaults=True, by_alias=True)
    lines, left_out = typeset.lines(tables, typeset.MATHML, _MOST_LINES)
    about = [f"{states} state{'s' * (states != 1)}", spec.description]
    parts = [
        f"<p><b>{html.escape(spec.name or 'model')}</b>: {html.escape('. '.join(filter(None, about)))}</p>"
    ]
    parts += [f'<p><math displaystyle="true">{left}<mo>=</mo>{right}</math></p>' for left, right in lines]
    remarks = [f"And {left_out} more lines."] * bool(left_out)
    remarks += [f"Event {text}" for text in typeset.events(tables)[:_MOST_LINES]]
    remarks += [f"{title}: {text}" for title, text in typeset.values(tables, _MOST_VALUES)]
    return "".join(
        ["<div>", *parts, *(f"<p><small>{html.escape(text)}</small></p>" for text in remarks), "</div>"]
    )
