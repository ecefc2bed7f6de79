# Run with: promtool test rules alerts_test.yml
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: a restart is no outage
    interval: 1m
    input_series:
      - series: 'up{job="relnav"}'
        values: '1 0 1 1 0x10'
      - series: 'up{job="other"}'
        values: '0x15'
    alert_rule_test:
      - {eval_time: 2m, alertname: RelnavDown, exp_alerts: []}
      - eval_time: 7m
        alertname: RelnavDown
        exp_alerts:
          - exp_labels: {severity: critical, job: relnav}
            exp_annotations: {summary: "The daemon does not answer"}

  - name: one of two feeds stops and resumes
    interval: 1m
    input_series:
      - series: 'relnav_feed_age_seconds{spacecraft="A"}'
        values: '5x12'
      - series: 'relnav_feed_age_seconds{spacecraft="B"}'
        values: '5+60x9 5x2'
    alert_rule_test:
      - {eval_time: 4m, alertname: RelnavFeedSilent, exp_alerts: []}
      - eval_time: 6m
        alertname: RelnavFeedSilent
        exp_alerts:
          - exp_labels: {severity: critical, spacecraft: B}
            exp_annotations: {summary: "No observations of B for 5 minutes"}
      - {eval_time: 11m, alertname: RelnavFeedSilent, exp_alerts: []}

  - name: a stall counts only while observations arrive
    interval: 1m
    input_series:
      - series: 'relnav_solution_age_seconds'
        values: '0+60x20'
      - series: 'relnav_feed_age_seconds{spacecraft="A"}'
        values: '0+60x10 5x10'
    alert_rule_test:
      - {eval_time: 10m, alertname: RelnavSolutionStalled, exp_alerts: []}
      - eval_time: 14m
        alertname: RelnavSolutionStalled
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: "Observations arrive but no epoch is solved"}

  - name: a baseline is untrusted for a moment, and later for long
    interval: 1m
    input_series:
      - series: 'relnav_verdict{spacecraft="B",verdict="untrusted"}'
        values: '1 0x8 1x5 0x5'
      - series: 'relnav_verdict{spacecraft="B",verdict="trusted"}'
        values: '0 1x8 0x5 1x5'
    alert_rule_test:
      - {eval_time: 2m, alertname: RelnavBaselineUntrusted, exp_alerts: []}
      - {eval_time: 9m, alertname: RelnavBaselineUntrusted, exp_alerts: []}
      - eval_time: 13m
        alertname: RelnavBaselineUntrusted
        exp_alerts:
          - exp_labels: {severity: critical, spacecraft: B, verdict: untrusted}
            exp_annotations: {summary: "The baseline to B must not be trusted"}
      - {eval_time: 17m, alertname: RelnavBaselineUntrusted, exp_alerts: []}

  - name: one baseline converges in time, and the other never
    interval: 1m
    input_series:
      - series: 'relnav_verdict{spacecraft="B",verdict="trusted"}'
        values: '0x45 1x30'
      - series: 'relnav_verdict{spacecraft="C",verdict="trusted"}'
        values: '0x75'
    alert_rule_test:
      - {eval_time: 44m, alertname: RelnavBaselineDegraded, exp_alerts: []}
      - eval_time: 65m
        alertname: RelnavBaselineDegraded
        exp_alerts:
          - exp_labels: {severity: warning, spacecraft: C, verdict: trusted}
            exp_annotations: {summary: "The baseline to C has not been fully trusted for an hour"}

  - name: a disowned solution stays in view after the recovery
    interval: 1m
    input_series:
      - series: 'relnav_events_total{kind="solution_disowned"}'
        values: '0x4 1x50'
    alert_rule_test:
      - {eval_time: 4m, alertname: RelnavSolutionDisowned, exp_alerts: []}
      - eval_time: 20m
        alertname: RelnavSolutionDisowned
        exp_alerts:
          - exp_labels: {severity: warning, kind: solution_disowned}
            exp_annotations: {summary: "The filter found a published baseline wrong"}
      - {eval_time: 45m, alertname: RelnavSolutionDisowned, exp_alerts: []}

  - name: a deputy floats briefly and then for long, and the chief always
    interval: 1m
    input_series:
      - series: 'relnav_solution_status{spacecraft="A",status="fixed"}'
        values: '0x50'
      - series: 'relnav_solution_status{spacecraft="B",status="fixed"}'
        values: '0x9 1x9 0x20 1x5'
      - series: 'relnav_fixed_ratio{spacecraft="B"}'
        values: '0x9 1x9 0x20 1x5'
    alert_rule_test:
      - {eval_time: 9m, alertname: RelnavFixLost, exp_alerts: []}
      - {eval_time: 30m, alertname: RelnavFixLost, exp_alerts: []}
      - eval_time: 36m
        alertname: RelnavFixLost
        exp_alerts:
          - exp_labels: {severity: warning, spacecraft: B, status: fixed}
            exp_annotations: {summary: "The baseline to B has not been fixed for 15 minutes"}
      - {eval_time: 42m, alertname: RelnavFixLost, exp_alerts: []}

  - name: a short excursion stays in view
    interval: 1m
    input_series:
      - series: 'relnav_range_excursion{spacecraft="B"}'
        values: '0x4 1 0x20'
    alert_rule_test:
      - {eval_time: 4m, alertname: RelnavRangeExcursion, exp_alerts: []}
      - eval_time: 10m
        alertname: RelnavRangeExcursion
        exp_alerts:
          - exp_labels: {severity: critical, spacecraft: B}
            exp_annotations: {summary: "The baseline to B departs from the measured range"}
      - {eval_time: 20m, alertname: RelnavRangeExcursion, exp_alerts: []}

  - name: a burn is told from other events and from a restart
    interval: 1m
    input_series:
      - series: 'relnav_events_total{kind="unannounced_burn"}'
        values: '2x4 0x4 1x50'
      - series: 'relnav_events_total{kind="burn_estimated"}'
        values: '0+1x60'
    alert_rule_test:
      - {eval_time: 8m, alertname: RelnavUnannouncedBurn, exp_alerts: []}
      - eval_time: 11m
        alertname: RelnavUnannouncedBurn
        exp_alerts:
          - exp_labels: {severity: warning, kind: unannounced_burn}
            exp_annotations: {summary: "A burn was detected that no plan announced"}
      - {eval_time: 45m, alertname: RelnavUnannouncedBurn, exp_alerts: []}

  - name: the precise orbits end first and the broadcast ones later
    interval: 1m
    input_series:
      - series: 'relnav_ephemeris_remaining_seconds{source="precise"}'
        values: '60-60x30'
      - series: 'relnav_ephemeris_remaining_seconds{source="broadcast"}'
        values: '900-60x30'
    alert_rule_test:
      - {eval_time: 14m, alertname: RelnavEphemerisStale, exp_alerts: []}
      - eval_time: 19m
        alertname: RelnavEphemerisStale
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: "No GPS ephemeris covers the present epoch"}

  - name: a fall-back lasts
    interval: 1m
    input_series:
      - series: 'relnav_ephemeris_fallback'
        values: '0x4 1x15'
    alert_rule_test:
      - {eval_time: 12m, alertname: RelnavEphemerisFallback, exp_alerts: []}
      - eval_time: 16m
        alertname: RelnavEphemerisFallback
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: "Broadcast ephemerides stand in for the precise GPS orbits"}

  - name: predictions take over from a stream, where there was one
    interval: 1m
    input_series:
      - series: 'relnav_ephemeris_source{instance="streamed", source="corrected"}'
        values: '1x4 0x15'
      - series: 'relnav_ephemeris_source{instance="streamed", source="predicted"}'
        values: '0x4 1x15'
      - series: 'relnav_ephemeris_source{instance="folder", source="corrected"}'
        values: '0x20'
      - series: 'relnav_ephemeris_source{instance="folder", source="predicted"}'
        values: '1x20'
    alert_rule_test:
      - {eval_time: 12m, alertname: RelnavCorrectionsLost, exp_alerts: []}
      - eval_time: 16m
        alertname: RelnavCorrectionsLost
        exp_alerts:
          - exp_labels: {severity: warning, instance: streamed, source: predicted}
            exp_annotations: {summary: "Predicted GPS orbits stand in for the correction stream"}

  - name: the Earth orientation runs out
    interval: 1m
    input_series:
      - series: 'relnav_earth_orientation_remaining_seconds'
        values: '1213200-60x130'
    alert_rule_test:
      - {eval_time: 100m, alertname: RelnavEarthOrientationEnding, exp_alerts: []}
      - eval_time: 125m
        alertname: RelnavEarthOrientationEnding
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: "The Earth orientation tables end within two weeks"}

  - name: a daily product is late and then arrives
    interval: 1m
    input_series:
      - series: 'relnav_product_lag_seconds'
        values: '93600+60x89 12600x5'
      - series: 'relnav_product_period_seconds'
        values: '86400x100'
    alert_rule_test:
      - {eval_time: 59m, alertname: RelnavProductOverdue, exp_alerts: []}
      - eval_time: 80m
        alertname: RelnavProductOverdue
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: "A final product is overdue"}
      - {eval_time: 92m, alertname: RelnavProductOverdue, exp_alerts: []}

  - name: a disk is nearly full
    interval: 1m
    input_series:
      - series: 'relnav_storage_free_bytes'
        values: '1000000000x20'
    alert_rule_test:
      - {eval_time: 10m, alertname: RelnavDiskFilling, exp_alerts: []}
      - eval_time: 16m
        alertname: RelnavDiskFilling
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: "The disk has under 2 GB free, or will be full within a day"}

  - name: a disk fills by 1.2 GB an hour
    interval: 1m
    input_series:
      - series: 'relnav_storage_free_bytes'
        values: '21000000000-20000000x70'
    alert_rule_test:
      - {eval_time: 45m, alertname: RelnavDiskFilling, exp_alerts: []}
      - eval_time: 70m
        alertname: RelnavDiskFilling
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: "The disk has under 2 GB free, or will be full within a day"}

  - name: a disk is steady
    interval: 1m
    input_series:
      - series: 'relnav_storage_free_bytes'
        values: '5000000000x30'
    alert_rule_test:
      - {eval_time: 30m, alertname: RelnavDiskFilling, exp_alerts: []}

  - name: the storage fails and is restored
    interval: 1m
    input_series:
      - series: 'relnav_storage_ok'
        values: '1x4 0x4 1x4'
    alert_rule_test:
      - {eval_time: 4m, alertname: RelnavStorageFailed, exp_alerts: []}
      - eval_time: 7m
        alertname: RelnavStorageFailed
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: "The disk is full or failing, so no data are accepted"}
      - {eval_time: 11m, alertname: RelnavStorageFailed, exp_alerts: []}

  - name: observations stay queued
    interval: 1m
    input_series:
      - series: 'relnav_events_total{kind="data_queued"}'
        values: '0x4 1x50'
    alert_rule_test:
      - eval_time: 20m
        alertname: RelnavDataQueued
        exp_alerts:
          - exp_labels: {severity: warning, kind: data_queued}
            exp_annotations: {summary: "Observations stay queued"}
      - {eval_time: 45m, alertname: RelnavDataQueued, exp_alerts: []}

  - name: a planned burn breaks the keep-out distance, and is withdrawn
    interval: 1m
    input_series:
      - series: 'relnav_keep_out_broken{spacecraft="B", other="A"}'
        values: '0x4 1x4 0x4'
    alert_rule_test:
      - {eval_time: 4m, alertname: RelnavKeepOutBroken, exp_alerts: []}
      - eval_time: 5m
        alertname: RelnavKeepOutBroken
        exp_alerts:
          - exp_labels: {severity: critical, spacecraft: B, other: A}
            exp_annotations: {summary: B and A may come within the keep-out distance}
      - {eval_time: 11m, alertname: RelnavKeepOutBroken, exp_alerts: []}

  - name: predictions go on failing
    interval: 1m
    input_series:
      - series: 'relnav_prediction_failing'
        values: '0x1 1x10'
    alert_rule_test:
      - {eval_time: 4m, alertname: RelnavPredictionFailing, exp_alerts: []}
      - eval_time: 9m
        alertname: RelnavPredictionFailing
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: "Predictions fail, so the keep-out distance is not being checked"}
