"""`relnav compare`: two orbits or baselines from any of four formats, as differences in RTN."""
