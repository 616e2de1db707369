"""Constants in SI units, with the values that enterprise uses, and the parameter names."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
Number = Any
"""An operand of a formula: a float, an array or, in a kernel, eight `Lanes`."""

DAY = 86400.0
YEAR = 365.25 * DAY
LIGHT_SPEED = 299792458.0
KPC = 3.085677581491367e19 / LIGHT_SPEED  # light travel time [s]
MPC = 1e3 * KPC
T_SUN = 1.327124400e20 / LIGHT_SPEED**3  # G M_sun / c^3 [s]

T_REF = 53000 * DAY  # default reference time of frequency and phase, as in QuickCW
F_MAX = 10**-7.5  # default top of the band [Hz]

PARAMETERS = (
    "cos_inc",
    "cos_gwtheta",
    "log10_h",
    "log10_fgw",
    "log10_mc",
    "phase0",
    "gwphi",
    "psi",
)
COS_INC, COS_GWTHETA, LOG10_H, LOG10_FGW, LOG10_MC, PHASE0, GWPHI, PSI = range(8)  # in `theta`
E0, L0 = 8, 9  # those of `ORBIT`, which follow them
ORBIT = ("e0", "l0")  # what an eccentric binary adds: its eccentricity and mean anomaly
EXTRA = "log10_h_extra"  # what another polarization adds, in their place
LOG10_H_EXTRA = 8
