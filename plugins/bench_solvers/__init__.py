"""The solvers that come with stepbench, a method a file."""

bench_plugins = [
    *("euler", "heun", "explicit_midpoint", "ssprk3", "rk4", "ab2"),
    *("implicit_euler", "trapezoid", "sdirk2", "gauss4", "bdf2"),
    *("nsfd", "mpe", "mprk22", "mprk43"),
    *("richardson", "nonstandard"),
    *("dtm", "madm", "taylor"),
    *("dopri5", "tsit5", "dop853", "rodas4", "rodas5p", "radau5"),
    *("scipy_ivp", "cvode", "cyrk", "heyoka_taylor"),
]
