import bench


def step(ode, t, y, h):
    half = y + h / 2 * ode.slope(t, y)
    return y + h * ode.slope(t + h / 2, half)


solver = bench.Solver("midpoint", "The explicit midpoint rule", step=step, order=2, conservative=True)


@bench.hookimpl
def bench_solvers():
    return [solver]
