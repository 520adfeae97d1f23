"""The solvers that come with stepbench, with one method in each file. Start reading at `euler`.

They use only the public API, so any of them is a template for a plugin. Each file's docstring gives the
method's formula, order, stability, dense output and source. Where the dense output is "a shorter step", the
method steps again from the point before, which keeps its order and its positivity.

- Explicit, at a fixed step: `euler`, `heun`, `explicit_midpoint`, `ssprk3`, `rk4` and `ab2`.
- Implicit, at a fixed step: `implicit_euler`, `trapezoid`, `sdirk2`, `gauss4` and `bdf2`.
- Positive: `nsfd`, and `mpe`, `mprk22` and `mprk43`, which share the linear solve in `patankar`.
- Wrappers around another method: `richardson` and `nonstandard`.
- Series: `dtm`, `madm` and the adaptive `taylor`.
- Adaptive: `dopri5`, `tsit5` and `dop853`; for stiff problems, `rodas4`, `rodas5p` and `radau5`.
- Adapters of other libraries: `scipy_ivp`, and `cvode`, `cyrk` and `heyoka_taylor`, which share `extras`.

`tolerances` has the default absolute tolerance, and `literature` the sources that several files cite.
"""

bench_plugins = [
    *("euler", "heun", "explicit_midpoint", "ssprk3", "rk4", "ab2"),
    *("implicit_euler", "trapezoid", "sdirk2", "gauss4", "bdf2"),
    *("nsfd", "mpe", "mprk22", "mprk43"),
    *("richardson", "nonstandard"),
    *("dtm", "madm", "taylor"),
    *("dopri5", "tsit5", "dop853", "rodas4", "rodas5p", "radau5"),
    *("scipy_ivp", "cvode", "cyrk", "heyoka_taylor"),
]
