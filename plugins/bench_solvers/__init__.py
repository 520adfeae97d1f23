"""The solvers that come with stepbench, a method a file."""

bench_plugins = [
    *("euler", "heun", "ssprk3", "rk4", "implicit_euler", "trapezoid"),
    *("nsfd", "mpe", "mprk22", "mprk43"),
    *("dtm", "madm", "taylor", "scipy_ivp"),
]
