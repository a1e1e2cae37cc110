# For `promtool test rules`.
rule_files: [../../conf/prometheus/rules.yaml]
tests:
  - name: a healthy service with a short backlog
    interval: 1m
    input_series:
      - {series: 'up{job="meshsift", instance="a"}', values: 1+0x120}
      - {series: 'meshsift_healthy{instance="a"}', values: 1+0x120}
      - {series: 'meshsift_problem{instance="a", part="tick"}', values: 0+0x120}
      - {series: 'meshsift_backlog{instance="a", destination="results"}', values: 0+0x70 5+0x3 0+0x50}
      - {series: 'meshsift_last_tick_timestamp_seconds{instance="a"}', values: 0+0x60 3600+0x60}
    promql_expr_test:
      - {expr: 'count_over_time(ALERTS{alertstate="firing"}[2h])', eval_time: 2h, exp_samples: []}
  - name: no scrape at all
    interval: 1m
    alert_rule_test:
      - eval_time: 6m
        alertname: MeshsiftDown
        exp_alerts:
          - exp_labels: {severity: critical, job: meshsift}
            exp_annotations: {summary: "meshsift does not answer, so no fault is being told."}
  - name: each way of being unwell
    interval: 1m
    input_series:
      - {series: 'up{job="meshsift", instance="down"}', values: 0+0x120}
      - {series: 'meshsift_healthy{instance="failing"}', values: 0+0x120}
      - {series: 'meshsift_problem{instance="failing", part="tick"}', values: 1+0x120}
      - {series: 'meshsift_last_tick_timestamp_seconds{instance="failing"}', values: 31536000+0x120}
      - {series: 'meshsift_healthy{instance="degraded"}', values: 1+0x120}
      - {series: 'meshsift_problem{instance="degraded", part="mlflow"}', values: 1+0x120}
      - {series: 'meshsift_problem{instance="degraded", part="measurements"}', values: 1+0x120}
      - {series: 'meshsift_backlog{instance="degraded", destination="mlflow"}', values: 3+0x120}
    promql_expr_test:
      - expr: count by (alertname, instance) (ALERTS{alertstate="firing"})
        eval_time: 61m
        exp_samples:
          - {labels: '{alertname="MeshsiftDown", instance="down"}', value: 1}
          - {labels: '{alertname="MeshsiftFailing", instance="failing"}', value: 1}
          - {labels: '{alertname="MeshsiftClockAhead", instance="failing"}', value: 1}
          - {labels: '{alertname="MeshsiftDegraded", instance="degraded"}', value: 1}
          - {labels: '{alertname="MeshsiftNoMeasurements", instance="degraded"}', value: 1}
          - {labels: '{alertname="MeshsiftBacklog", instance="degraded"}', value: 1}
