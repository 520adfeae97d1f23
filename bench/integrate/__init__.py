"""Takes a method over the whole interval: the loop, step size control, dense output and events.

Start with `run`, and follow it down through `selection`, `compiled_stepper` and `assembly` to `loop`.

    run                `Run`: one solver on one model, at one step size or tolerance.
    output             The rows that `bench solve` gives.
    selection          Chooses the stepper, and puts it inside the event loop if need be.
    stepper            `Stepper`, which yields the points of a solve in chunks.
    compiled_stepper   The stepper that calls a kernel of ours.
    external_stepper   The stepper for a solver with a loop of its own, such as SciPy's.
    events             The event loop, which goes around either of them.
    assembly           Puts a method and a controller into the loop.
    loop               The loop, as generated code.
    jobs               The layout of the array that the loop is called with.
    controllers        Whether a step is accepted, and the size of the next.
    interpolants       Stores a step's interpolant, and evaluates it in generated code.
    dense_output       The values between the points of a chunk.
    sampled_output     The same for an external solver, in a form that outlives the solve.
    failures           Explains why the loop stopped early.
    grid, kinks        Where fixed steps fall, and where a series method must stop.
    function_check     Compares a traced Python function with its equations along the solution.
    iteration, lanes   A fixed-step solver as a map, from many initial conditions at once.
    high_accuracy      The integrators behind the reference solution.
"""
