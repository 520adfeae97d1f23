"""The reference solution, against which every error is measured, and the estimate of its own error.

No reference is taken on trust: each is computed by one route and checked by another.

**A closed form** (`closed_form`) is used if the model has an [exact] table and no events. It must match
the initial condition, and its symbolic derivative must equal the right-hand side at 2,000 random times.
Its error is round-off.

**Two integrations** (`integration`) are used otherwise.

1. A pilot integration at rtol = 1e-7 gives the scale of each state (`bench.integrate.high_accuracy`), and
   the Jacobian along it says whether the problem is stiff (`stiffness`).
2. Our engine integrates with DOP853 at rtol = 1e-14 or, if the problem is stiff, with Radau IIA of order 9
   at rtol = 1e-12. Each state has an atol of its own, far below the size at which it starts to matter.
   This solution, with dense output of degree 7, is the reference.
3. SciPy's LSODA integrates again at rtol = 3e-14 (BDF at 1e-12, for a large sparse system), in at least
   4,096 steps, so that it meets a short pulse that the first may have stepped over. The two share no
   stepping code. They do share the right-hand side, and the event loop that stops at discontinuities.
4. The error of each state is the largest difference between the two at SciPy's steps (`comparison`).
5. If they differ by more than 1e-8 of a scale, averaged over time, both are repeated with other absolute
   tolerances and a bounded step size, and then with another of SciPy's methods. The best pair is kept.
6. If they differ by between 1e-10 and 1e-5 on a smooth problem, SciPy may be the less accurate. The error is
   then twice the change in our solution at ten times the tolerance, where that is smaller.

**Two of our own methods** (`many_steps`) are used if SciPy's Python loop would need too many steps. Radau
IIA of order 13 then takes SciPy's place in step 3, and SciPy checks as far as 30,000 of its steps go.

If the two routes differ by more than 1e-3 of a scale, as in chaos, the reference's note says that it is in
doubt. If either stops early, the reference ends where the two part, and its note gives the cause.

Every route returns a `Reference` (`solution`). Start there, and then read `integration`.
"""
