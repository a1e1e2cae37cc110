# Alerts on meshsift's own health, for a scrape job called meshsift. See docs/guides/service.md.
groups:
  - name: meshsift
    rules:
      - alert: MeshsiftDown
        expr: up{job="meshsift"} == 0 or absent(up{job="meshsift"})
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: meshsift does not answer, so no fault is being told.
      - alert: MeshsiftFailing
        expr: meshsift_healthy == 0
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: meshsift cannot find or store faults. Its /health says why.
      - alert: MeshsiftClockAhead
        expr: meshsift_last_tick_timestamp_seconds > time() + 600
        labels: {severity: critical}
        annotations:
          summary: meshsift has run a tick in the future. Put its clock right, and run meshsift rewind.
      - alert: MeshsiftNoMeasurements
        expr: meshsift_problem{part=~"measurements|links"} == 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: The archive answers, but meshsift gets no new measurements from it.
      - alert: MeshsiftDegraded
        expr: meshsift_problem{part!~"measurements|links"} == 1 and on (instance) meshsift_healthy == 1
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "The part {{ $labels.part }} of meshsift is failing. Its /health says why."
      - alert: MeshsiftBacklog
        expr: meshsift_backlog > 0
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "Deliveries for {{ $labels.destination }} have waited for an hour."
