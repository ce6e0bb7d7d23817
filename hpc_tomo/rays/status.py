"""What became of a pick. The numbers are stored in results: add to them, never change them."""

FITTED = 0
OUTLIER = 1
TURNED = 2
LEFT_GRID = 3
NOT_CONVERGED = 4
TOO_STEEP = 5
POST_CRITICAL = 6
UNPHYSICAL = 7
MISSING_VALUE = 8
BAD_TIME = 9
OFF_GRID = 10
BAD_SIGMA = 11
NO_INTERFACE = 12
BELOW_REFLECTOR = 13
NO_SHEAR = 14
ON_HORIZON = 15  # not a loss

# For each status: its word in netCDF's `flag_meanings`, and a phrase for people.
MEANINGS = {
    FITTED: ("fitted", "fitted"),
    OUTLIER: ("outlier", "traced, but an outlier"),
    TURNED: ("turned", "a ray turned back"),
    LEFT_GRID: ("left_grid", "a ray left the model"),
    NOT_CONVERGED: ("not_converged", "no ray path was found"),
    TOO_STEEP: ("too_steep", "a slope is steeper than the surface slowness allows"),
    POST_CRITICAL: ("post_critical", "a ray met an interface beyond the critical angle"),
    UNPHYSICAL: ("unphysical", "a ray met an unphysical medium"),
    MISSING_VALUE: ("missing_value", "a value is missing or not a number"),
    BAD_TIME: ("bad_time", "the time is negative, zero or far too long for the grid"),
    OFF_GRID: ("off_grid", "a position is outside the grid"),
    BAD_SIGMA: ("bad_sigma", "a sigma is not positive"),
    NO_INTERFACE: ("no_interface", "the interface is pinched out there"),
    BELOW_REFLECTOR: ("below_reflector", "the source or the receiver is below the reflector"),
    NO_SHEAR: ("no_shear", "a layer between the reflector and the receiver has no vs"),
    ON_HORIZON: ("on_horizon", "the marker ties a horizon, not the model"),
}
