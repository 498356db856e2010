"""The figures that are printed in Chapter 3 of the thesis and in its paper."""

import numpy as np

PREMIUMS = (0, 0.01, 0.02, 0.03, 0.04, 0.05)
SWAPS = ("customised", "standardised")
VALUES_OF_B = (1, 2, 3, 4)  # b scales the period shocks of the true laws
MOMENTS = ("mean", "std")

# The paper's Table 1: the objective under the fitted law, with customised swaps, by premium.
TABLE_1 = {
    ("variance", "robust"): (57.66402, 58.20186, 58.69394, 59.13820, 59.53151, 59.88296),
    ("variance", "nominal"): (57.66400, 58.19569, 58.67115, 59.08530, 59.44337, 59.73895),
    ("cvar", "robust"): (346.84, 350.05, 353.02, 355.54, 353.09, 353.05),
    ("cvar", "nominal"): (346.80, 350.02, 352.81, 353.06, 353.09, 353.05),
}
# The thesis's Table 3.1, by risk and b. A row for each premium: the change in
# the mean and in the standard deviation with customised swaps, then with standardised ones.
_TABLE_3_1 = {
    ("variance", 1): """
        0.01   -21.33    -0.01    -0.57
        0.01   -51.39    -0.01   -0.439
        0.02   -48.00    -0.05   -11.97
        0.06   -46.57    -0.10   -20.06
        0.19   -45.29     0.20   -33.40
        0.21   -43.89     0.27   -33.72
    """,
    ("variance", 2): """
        0.01   -24.89   0.0001    -0.98
       -0.01   -51.11  -0.0008    -3.20
        -0.4   -46.18  -0.0036    -7.75
       -0.84   -42.71  -0.0082    -9.60
      -0.150   -40.87  -0.0146   -22.07
      -0.230   -37.88  -0.0226   -21.33
    """,
    ("variance", 3): """
        0.01   -25.24     0.01    -0.37
       -0.30   -46.53    -0.26    -2.10
       -1.12   -42.65    -1.04    -4.26
       -2.40   -39.11    -2.33   -13.17
       -4.08   -41.00    -4.05   -18.81
       -6.06   -39.09    -6.11   -24.99
    """,
    ("variance", 4): """
        0.01   -21.90     0.02    -3.04
       -0.57   -43.77    -0.48    -8.63
       -2.11   -41.73    -1.97    -4.77
       -4.43   -39.76    -4.35    -8.78
       -7.34   -37.71    -7.34   -49.91
      -10.69   -43.73   -10.81   -67.38
    """,
    ("cvar", 1): """
        0.01   -53.10     0.01    -1.30
       -0.03    -5.36    -0.01   -12.63
        0.02   -36.13     0.12   -41.39
        0.56   -84.40     0.56   -57.39
           0        0        0        0
           0        0        0        0
    """,
    ("cvar", 2): """
        0.02   -47.31     0.04    -1.37
       -0.05   -28.22    -0.08   -10.01
       -0.08   -35.69     0.48   -33.92
       -0.65   -84.17     0.57   -52.39
           0        0        0        0
           0        0        0        0
    """,
    ("cvar", 3): """
        0.05   -21.33     0.08     1.99
       -0.82   -27.97    -0.61    -6.04
       -0.18   -33.54    -0.98   -40.25
       -2.21   -83.64    -1.66   -59.43
           0        0        0        0
           0        0        0        0
    """,
    ("cvar", 4): """
        0.07     3.93     0.14    -5.63
       -0.71   -30.96    -0.42    -7.47
       -0.27   -32.31    -1.47   -39.18
       -3.60   -82.55    -2.60   -58.02
           0        0        0        0
           0        0        0        0
    """,
}


def published_change(risk: str, b: int, premium: float, swap: str, moment: str) -> float:
    """Return a cell of Table 3.1: the robust hedge's change in a moment, in percent."""
    cells = np.array(_TABLE_3_1[risk, b].split(), dtype=float)
    table = cells.reshape(len(PREMIUMS), len(SWAPS), len(MOMENTS))
    return float(table[PREMIUMS.index(premium), SWAPS.index(swap), MOMENTS.index(moment)])
