"""The basic reproduction number R0 of an epidemic model, by the next-generation method.

- `reproduction`: linearises the infected states as F - V, and computes R0 from that. Start here.
- `elasticities`: how R0 changes with each parameter.
- `disease_free`: the solution without infection, about which the model is linearised.
- `hosts`: the initial condition with its infected hosts made susceptible again.
- `trend`: follows a population that grows or shrinks without bound.
- `floquet`: the growth of a periodic linear system, for the R0 of a seasonal model.

Which terms count as new infections is decided in `bench.model.infections`.
"""
