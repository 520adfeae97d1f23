"""Turns stored results into tables, figures and pages. Nothing here solves anything.

A kind of study presents its results as plain `Table`, `Figure` and `Answer` objects. `document.arrange`
puts those in order as a `Document`, and `build.report_files` writes that in every format. Start with those
two functions.

Arranging a report:

- `document`: the `Document`, and the order of its parts.
- `subjects`: what is known of the solvers and the models, and the works that they cite.
- `cases`: the table of cases that failed, and the notes.
- `checks`: the tables of a suite's expectations.

Writing it:

- `build`: every file of a result folder's report.
- `pages`: report.html and report.md, from `templates/`. `chart` lays out the page's interactive figure.
- `figures`: SVG and PDF through matplotlib. `panels` draws each panel, and `shapes` its areas and clouds.
- `latex`: tables for a paper. `latex_text` escapes text and estimates its width.
- `bibliography`: references.bib.
- `terminal` and `notebook`: the same document on a screen.

Shared by the formats:

- `cells`: the text of a table's cells. `axes`: limits, ticks and colours. `style`: a suite's [report] table.

Other output:

- `compare`: what changed between two result folders.
- `inspection`: the page that `bench inspect` prints.
- `progress`: the progress bar.
"""
