"""The kinds of event that a daemon publishes, and the topic of its overview."""

GOOD_NEWS = (
    *("converged", "fix_gained", "solution_recovered", "ephemeris_restored", "feed_resumed", "storage_restored"),
    *("product_ready", "burn_estimated", "half_cycles_suspected", "constellation_left_out"),
    *("revised", "finalized", "mission_changed", "burn_withdrawn", "publisher_resumed", "keep_out_restored"),
)
WARNINGS = (
    *("restart", "fix_lost", "fix_revoked", "solution_disowned", "clock_jump", "ephemeris_fallback", "time_jump"),
    *(
        "unannounced_burn",
        "drag_changed",
        "range_excursion",
        "feed_silent",
        "navigator_failed",
        "storage_failed",
        "product_failed",
    ),
    *("data_queued", "too_late_to_revise", "finalize_incomplete", "publisher_lost"),
    *("keep_out_broken", "prediction_failed", "data_damaged", "ephemeris_conflict"),
)
OVERVIEW_TOPIC = b"overview/"  # published only while a subscriber asks for it by name
