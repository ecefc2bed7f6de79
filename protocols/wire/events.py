"""The kinds of event that a daemon publishes."""

GOOD_NEWS = (
    *("converged", "fix_gained", "solution_recovered", "ephemeris_restored", "feed_resumed", "storage_restored"),
    *("product_ready", "burn_estimated", "half_cycles_suspected", "constellation_left_out"),
)
WARNINGS = (
    *("restart", "fix_lost", "fix_revoked", "solution_disowned", "clock_jump", "ephemeris_fallback", "time_jump"),
    *("unannounced_burn", "range_excursion", "feed_silent", "navigator_failed", "storage_failed", "product_failed"),
)
