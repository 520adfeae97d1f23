"""The event loop, which takes any solver from one discontinuity to the next.

It is machine code, written once for each model. It asks the solver for one step at a time, so events mean the
same for every solver, and a smooth model pays nothing for them. Start with `loop`.

    stepper        Calls the event loop from Python.
    adapters       Let the event loop call a kernel of ours, or an external solver.
    loop           The loop, as generated code.
    root_finding   Locates the first root of a switch inside a step, on the step's dense output.
    queue          What happens at one instant: triggers, delays, priorities and new values.
    modes          Which side of each switch the solution is on.
    variables      The variables that the last four share.
"""
