# Alerts on the objectives of connections and services. These figures change slowly, so the interval
# is long. It must stay under 5 minutes, after which Prometheus treats a sample as stale.
#
# As in a report, a ratio or a mean is evaluated only if enough of its window was observed. An
# exceeded budget or too many outages is a breach at any coverage.
groups:
  - name: availmon-objectives
    interval: 4m
    rules:
      # The value is a percentage, rounded down so that it never reads 100.
      - alert: AvailmonAvailabilityBelowObjective
        expr: |
          availmon_connection_info * on (instance, connection) group_left () floor(1e-7 + 1e6 * (
            availmon_availability_ratio{window="30d"}
              < on (instance, connection) availmon_objective_availability_ratio
            and on (instance, connection) (
              availmon_coverage_ratio{window="30d"}
                >= on (instance, connection) availmon_objective_coverage_ratio
              or availmon_downtime_budget_remaining_seconds{window="30d"} < 0
            )
            unless on (instance, connection) availmon_objective_window_seconds
            unless on (instance, connection) availmon:excluded
          )) / 1e4
        labels: {severity: warning}
        annotations:
          summary: >-
            {{ $labels.connection }} was available for {{ printf "%.4f" $value }}% of 30 days,
            which is below its objective
          runbook: docs/alerts.md#availmonavailabilitybelowobjective

      # A G.827 objective holds for 365 days, and not for 30.
      - alert: AvailmonYearlyAvailabilityBelowObjective
        expr: |
          availmon_connection_info * on (instance, connection) group_left () floor(1e-7 + 1e6 * (
            availmon_availability_ratio{window="365d"}
              < on (instance, connection) availmon_objective_availability_ratio
            and on (instance, connection) (
              availmon_coverage_ratio{window="365d"}
                >= on (instance, connection) availmon_objective_coverage_ratio
              or availmon_downtime_budget_remaining_seconds{window="365d"} < 0
            )
            and on (instance, connection) availmon_objective_window_seconds
            unless on (instance, connection) availmon:excluded
          )) / 1e4
        labels: {severity: warning}
        annotations:
          summary: >-
            {{ $labels.connection }} was available for {{ printf "%.4f" $value }}% of 365 days,
            which is below its objective
          runbook: docs/alerts.md#availmonyearlyavailabilitybelowobjective

      - alert: AvailmonMtbsoBelowObjective
        expr: |
          availmon_connection_info * on (instance, connection) group_left () (
            availmon_mtbso_seconds{window="30d"}
              < on (instance, connection) availmon_objective_mtbso_seconds
            and on (instance, connection) availmon_coverage_ratio{window="30d"}
              >= on (instance, connection) availmon_objective_coverage_ratio
            unless on (instance, connection) availmon:excluded
          )
        labels: {severity: warning}
        annotations:
          summary: >-
            {{ $labels.connection }} has a mean time between outages of
            {{ $value | humanizeDuration }}, which is below its objective
          runbook: docs/alerts.md#availmonmtbsobelowobjective

      - alert: AvailmonMttrAboveObjective
        expr: |
          availmon_connection_info * on (instance, connection) group_left () (
            availmon_mttr_seconds{window="30d"}
              > on (instance, connection) availmon_objective_mttr_seconds
            and on (instance, connection) availmon_coverage_ratio{window="30d"}
              >= on (instance, connection) availmon_objective_coverage_ratio
            unless on (instance, connection) availmon:excluded
          )
        labels: {severity: warning}
        annotations:
          summary: >-
            {{ $labels.connection }} has a mean time to restore of
            {{ $value | humanizeDuration }}, which is above its objective
          runbook: docs/alerts.md#availmonmttraboveobjective

      - alert: AvailmonDelayAboveObjective
        expr: |
          availmon_connection_info
            and on (instance, connection)
              availmon_objective_quality_exceeded{window="30d", target=~"delay.*|jitter"} == 1
            and on (instance, connection) availmon_coverage_ratio{window="30d"}
              >= on (instance, connection) availmon_objective_coverage_ratio
            unless on (instance, connection) availmon:excluded
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.connection }} has more delay or jitter in 30 days than its objective allows"
          runbook: docs/alerts.md#availmondelayaboveobjective

      - alert: AvailmonLossAboveObjective
        expr: |
          availmon_connection_info
            and on (instance, connection)
              availmon_objective_quality_exceeded{window="30d", target=~"loss"} == 1
            and on (instance, connection) availmon_coverage_ratio{window="30d"}
              >= on (instance, connection) availmon_objective_coverage_ratio
            unless on (instance, connection) availmon:excluded
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.connection }} has more loss in 30 days than its objective allows"
          runbook: docs/alerts.md#availmonlossaboveobjective

      - alert: AvailmonErrorsAboveObjective
        expr: |
          availmon_connection_info
            and on (instance, connection)
              availmon_objective_quality_exceeded{window="30d", target=~"esr|sesr|bber"} == 1
            and on (instance, connection) availmon_coverage_ratio{window="30d"}
              >= on (instance, connection) availmon_objective_coverage_ratio
            unless on (instance, connection) availmon:excluded
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.connection }} has more errors in 30 days than its objective allows"
          runbook: docs/alerts.md#availmonerrorsaboveobjective

      # A connection can lose most of its packets and still be available.
      - alert: AvailmonHighLoss
        expr: |
          availmon_connection_info * on (instance, connection) group_left () (
            availmon_loss_ratio{window="24h"} > scalar(availmon:threshold:loss_ratio_in_24h)
            and on (instance, connection) availmon_coverage_ratio{window="24h"} >= 1 / 24
            unless on (instance, connection) availmon:excluded
          )
        labels: {severity: warning}
        annotations:
          summary: >-
            {{ $labels.connection }} lost {{ $value | humanizePercentage }} of its packets
            in the available time of 24 hours
          runbook: docs/alerts.md#availmonhighloss

      - alert: AvailmonTooManyOutages
        expr: |
          availmon_connection_info * on (instance, connection) group_left () (
            (
              availmon_objective_counted_outages
              or on (instance, connection) availmon_window_outages{window="365d"}
            )
              > on (instance, connection) availmon_objective_outages_per_year
            unless on (instance, connection) availmon:excluded
          )
        labels: {severity: warning}
        annotations:
          summary: >-
            {{ $labels.connection }} had {{ $value }} outages in 365 days,
            which is more than its objective allows
          runbook: docs/alerts.md#availmontoomanyoutages

      - alert: AvailmonSlowBudgetBurn
        expr: |
          availmon_connection_info * on (instance, connection) group_left () (
            (delta(availmon_unavailable_seconds_total[6h]) > 0)
              / on (instance, connection) availmon_downtime_budget_seconds{window="30d"}
              > scalar(availmon:threshold:budget_spent_in_6h)
            and on (instance, connection) changes(availmon_unavailable_seconds_total[30m]) > 0
            unless on (instance, connection) availmon:excluded
          )
        for: 12m
        labels: {severity: warning}
        annotations:
          summary: >-
            {{ $labels.connection }} spent {{ $value | humanizePercentage }} of its 30-day
            downtime budget in 6 hours
          runbook: docs/alerts.md#availmonslowbudgetburn

      # This skips connections that are less than a day old, and those that have no data now. It also
      # skips those for which an unavailable dependency explains most of the unknown time.
      - record: availmon:low_coverage:ratio24h
        expr: |
          (
            availmon_coverage_ratio{window="24h"}
              < on (instance, connection) group_left () availmon_objective_coverage_ratio
            or (
              availmon_coverage_ratio{window="24h"} < scalar(availmon:threshold:coverage_ratio)
                unless on (instance, connection) availmon_objective_coverage_ratio
            )
          )
          and on (instance, connection) availmon_last_event_timestamp_seconds offset 1d
          and on (instance, connection) availmon_available
          unless on (instance, connection) availmon:excluded
          unless on (instance, connection) (
            count_over_time(availmon_dependency_unavailable[24h])
              / on (instance) group_left () count_over_time(availmon_connections[24h])
              > on (instance, connection) (1 - availmon_coverage_ratio{window="24h"}) / 2
          )

      - record: availmon:low_coverage:crowd
        expr: |
          count by (instance) (availmon:low_coverage:ratio24h)
            > on (instance) availmon:threshold:crowd

      - alert: AvailmonLowCoverage
        expr: |
          availmon_connection_info * on (instance, connection) group_left () (
            availmon:low_coverage:ratio24h unless on (instance) availmon:low_coverage:crowd
          )
        for: 20m
        labels: {severity: warning}
        annotations:
          summary: >-
            {{ $labels.connection }} was observed for only {{ $value | humanizePercentage }}
            of 24 hours
          runbook: docs/alerts.md#availmonlowcoverage

      - alert: AvailmonWidespreadLowCoverage
        expr: availmon:low_coverage:crowd
        for: 20m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has low coverage for {{ $value }} connections"
          runbook: docs/alerts.md#availmonwidespreadlowcoverage

      # The alerts above need these windows. Without one, they would silently never fire.
      - alert: AvailmonWindowMissing
        expr: |
          group by (instance) (availmon_excluded)
            unless on (instance) count by (instance) (
              group by (instance, window) (availmon_window_outages{window=~"24h|30d|365d"})
            ) == 3
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is missing one of the windows 24h, 30d and 365d"
          runbook: docs/alerts.md#availmonwindowmissing

      # The alerts above cannot count outages that retention has deleted.
      - alert: AvailmonRetentionTooShort
        expr: |
          availmon_window_truncated{window="30d"} == 1
            and on (instance) availmon_objective_coverage_ratio
          or availmon_window_truncated{window="365d"} == 1
            and on (instance) (
              availmon_objective_outages_per_year or availmon_objective_window_seconds
            )
        labels: {severity: warning}
        annotations:
          summary: >-
            {{ $labels.instance }} has deleted history that its objectives need
            for the window {{ $labels.window }}
          runbook: docs/alerts.md#availmonretentiontooshort
