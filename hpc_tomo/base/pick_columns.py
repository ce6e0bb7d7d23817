"""The columns by which `hpc-tomo pick` tells a run how its slope picks were made."""

RADIUS = "patch_radius"  # m: how far a pick's patch of traces reaches
MULTIPLE_SHARE = "multiple_share"  # of the events at about a pick's time: those that were left out as multiples
MANY_MULTIPLES = 0.2  # of all events: more earn a warning
