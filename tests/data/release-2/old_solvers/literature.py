"""The sources that several solvers cite."""

HAIRER_I = (
    "E. Hairer, S. P. Nørsett and G. Wanner, Solving Ordinary Differential Equations I: Nonstiff Problems"
)
HAIRER_II = (
    "E. Hairer and G. Wanner, Solving Ordinary Differential Equations II: "
    "Stiff and Differential-Algebraic Problems"
)
BOGACKI_SHAMPINE = (
    "P. Bogacki and L. F. Shampine, A 3(2) pair of Runge-Kutta formulas, "
    "Applied Mathematics Letters 2(4), 321-325, 1989"
)
DORMAND_PRINCE = (
    "J. R. Dormand and P. J. Prince, A family of embedded Runge-Kutta formulae, "
    "Journal of Computational and Applied Mathematics 6(1), 19-26, 1980"
)
BYRNE_HINDMARSH = (
    "G. D. Byrne and A. C. Hindmarsh, A polyalgorithm for the numerical solution of ordinary differential "
    "equations, ACM Transactions on Mathematical Software 1(1), 71-96, 1975"
)
PETZOLD = (
    "L. Petzold, Automatic selection of methods for solving stiff and nonstiff systems of ordinary "
    "differential equations, SIAM Journal on Scientific and Statistical Computing 4(1), 136-148, 1983"
)
KOPECZ_MEISTER = (
    "S. Kopecz and A. Meister, On order conditions for modified Patankar-Runge-Kutta schemes, "
    "Applied Numerical Mathematics 123, 159-179, 2018"
)
MICKENS = "R. E. Mickens, Nonstandard Finite Difference Models of Differential Equations, 1994"
THESIS = (
    "G. C. González Parra, Mathematical modeling of childhood obesity from a social epidemic point of view "
    "for the Spanish Region of Valencia, PhD thesis, Universidad Politécnica de Valencia, 2009"
)
JORBA_ZOU = (
    "À. Jorba and M. Zou, A software package for the numerical integration of ODEs by means of high-order "
    "Taylor methods, Experimental Mathematics 14(1), 99-117, 2005"
)
SUNDIALS = (
    "A. C. Hindmarsh, P. N. Brown, K. E. Grant, S. L. Lee, R. Serban, D. E. Shumaker and C. S. Woodward, "
    "SUNDIALS: Suite of nonlinear and differential/algebraic equation solvers, "
    "ACM Transactions on Mathematical Software, 2005"
)
