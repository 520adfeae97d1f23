"""Finds the plugins, and what they offer, by name. Start reading at `plugins.Registry`.

- `plugins` loads the installed and the local plugins, and looks up their solvers, models and so on.
- `hooks` declares the hooks that a plugin implements.
- `local` runs a plugin that is a file of the user's, rather than part of a package.
- `collection` is a named set of models.
- `bundled` finds the suites that ship with stepbench.
"""
