"""Turns expression graphs into machine code, by one of two routes.

A procedure with variables, loops and branches, such as an integration loop, is compiled by LLVM:

- `code` builds the procedure as a list of statements. Start reading here.
- `layout` describes the procedure's memory, for the generated code and for its Python caller.
- `emit` translates the statements to LLVM IR, and `arithmetic` does so for a single operation.
- `native` compiles the IR, caches the machine code on disk, and calls it.

Expressions that only have to be evaluated are interpreted instead, which needs no compilation of their own:

- `program` flattens the graphs to a list of operations on numbered slots.
- `tape` encodes that list as an array, and has the interpreter.

The interpreter and contributors' Python steps are compiled by Numba:

- `jit` compiles a function and caches it on disk.
- `bridge` lets Numba's code and LLVM's call each other.
"""
