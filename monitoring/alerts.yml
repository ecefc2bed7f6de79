# docs/monitoring.md says what to do about each alert. Test changes with: promtool test rules alerts_test.yml
groups:
  - name: relnav
    rules:
      - alert: RelnavDown
        expr: up{job="relnav"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: The daemon does not answer

      - alert: RelnavFeedSilent
        expr: relnav_feed_age_seconds > 300
        labels: {severity: critical}
        annotations:
          summary: No observations of {{ $labels.spacecraft }} for 5 minutes

      - alert: RelnavSolutionStalled
        expr: relnav_solution_age_seconds > 300 and on (job, instance) relnav_feed_age_seconds < 60
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: Observations arrive but no epoch is solved

      - alert: RelnavDataQueued
        expr: increase(relnav_events_total{kind="data_queued"}[30m]) > 0
        labels: {severity: warning}
        annotations:
          summary: Observations stay queued

      # One alert for the baseline, whatever the reasons are and however they change: relnav_verdict_reason has them.
      - alert: RelnavBaselineUntrusted
        expr: relnav_verdict{verdict="untrusted"} == 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: The baseline to {{ $labels.spacecraft }} must not be trusted

      - alert: RelnavBaselineDegraded
        expr: relnav_verdict{verdict="trusted"} == 0
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: The baseline to {{ $labels.spacecraft }} has not been fully trusted for an hour

      - alert: RelnavSolutionDisowned
        expr: increase(relnav_events_total{kind="solution_disowned"}[30m]) > 0
        labels: {severity: warning}
        annotations:
          summary: The filter found a published baseline wrong

      # Only deputies have a fixed ratio. The chief's own orbit is never fixed.
      - alert: RelnavFixLost
        expr: relnav_solution_status{status="fixed"} == 0 and ignoring (status) relnav_fixed_ratio
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: The baseline to {{ $labels.spacecraft }} has not been fixed for 15 minutes

      # The look back keeps a short excursion in view for long enough to be delivered.
      - alert: RelnavRangeExcursion
        expr: max_over_time(relnav_range_excursion[10m]) == 1
        labels: {severity: critical}
        annotations:
          summary: The baseline to {{ $labels.spacecraft }} departs from the measured range

      - alert: RelnavUnannouncedBurn
        expr: increase(relnav_events_total{kind="unannounced_burn"}[30m]) > 0
        labels: {severity: warning}
        annotations:
          summary: A burn was detected that no plan announced

      - alert: RelnavEphemerisStale
        expr: max without (source) (relnav_ephemeris_remaining_seconds) < 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: No GPS ephemeris covers the present epoch

      - alert: RelnavEphemerisFallback
        expr: relnav_ephemeris_fallback == 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Broadcast ephemerides stand in for the precise GPS orbits

      # Predictions take over without any other sign.
      - alert: RelnavCorrectionsLost
        expr: >-
          relnav_ephemeris_source{source="predicted"} == 1
          and ignoring (source) max_over_time(relnav_ephemeris_source{source="corrected"}[1d]) == 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Predicted GPS orbits stand in for the correction stream

      - alert: RelnavEarthOrientationEnding
        expr: relnav_earth_orientation_remaining_seconds < 14 * 86400
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: The Earth orientation tables end within two weeks

      # The 3 hours allow for the default half overlap of an arc, and for the fit itself.
      - alert: RelnavProductOverdue
        expr: relnav_product_lag_seconds > relnav_product_period_seconds + 3 * 3600
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: A final product is overdue

      - alert: RelnavKeepOutBroken
        expr: relnav_keep_out_broken == 1
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.spacecraft }} and {{ $labels.other }} may come within the keep-out distance"

      - alert: RelnavPredictionFailing
        expr: relnav_prediction_failing == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Predictions fail, so the keep-out distance is not being checked

      - alert: RelnavDiskFilling
        expr: >-
          relnav_storage_free_bytes < 2e9
          or (relnav_storage_free_bytes < 20e9 and predict_linear(relnav_storage_free_bytes[6h], 86400) < 0)
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: The disk has under 2 GB free, or will be full within a day

      - alert: RelnavStorageFailed
        expr: relnav_storage_ok == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: The disk is full or failing, so no data are accepted
