# Kibana's and OpenSearch Dashboards' saved objects are made from this file: `make dashboards`.
# Grafana's dashboard has its tables and measurements.
#
# A panel has a `size` (width of 48, height) and is a `table` of records, a `note`, or Vega-Lite `layers`.
# A layer reads `from` an index. It takes `aggs` and the path to their `rows`, or else the worst `hits`,
# each a row named `_source`. Records are chosen by overlap with the time range, and open ones always.

overview:
  title: meshsift overview
  description: What is broken, since when, and whom to call.
  filters: {sites: Site, metric: Metric}
  panels:
    open-by-severity:
      title: Open incidents by severity
      size: [12, 12]
      layers:
        - from: incidents
          where: {term: {status: open}}
          aggs:
            n:
              range:
                field: severity
                ranges: [{key: critical, from: 75}, {key: major, from: 50, to: 75}, {key: minor, from: 25, to: 50}, {key: low, to: 25}]
          rows: n.buckets
          mark: {type: bar, tooltip: true}
          encoding:
            y: {field: key, type: ordinal, sort: [critical, major, minor, low], title: null}
            x: &incident_count
              field: doc_count
              type: quantitative
              title: incidents
              axis: {tickMinStep: 1, labelExpr: "datum.value % 1 ? '' : datum.value"}
            color:
              field: key
              type: ordinal
              legend: null
              scale: {domain: [low, minor, major, critical], range: ["#fdf0d5", "#f8c477", "#b8500f", "#611508"]}
    open-incidents:
      title: Open incidents at sites, hosts and hops
      size: [36, 12]
      table:
        from: incidents
        query: "status:open AND NOT place.kind:link"
        columns: [severity, start, suspects, suspect_hops, suspect_sites, cause, link_count, acknowledged.by, judged.verdict, summary]
        sort: severity
    lone-links:
      title: Open incidents on lone links
      size: [48, 10]
      table: {from: incidents, query: "status:open AND place.kind:link", columns: [severity, start, cause, recurrences, acknowledged.by, summary], sort: severity}
    problems:
      title: "Standing problems: work to be planned, however long it has been so"
      size: [48, 12]
      table: {from: problems, query: "status:open AND NOT accepted.by:*", columns: [severity, kind, since, suspects, suspect_hops, link_count, summary], sort: severity}
    patterns:
      title: "Busy hours and slow routes, by the link-hours that they cost a week"
      size: [48, 10]
      table:
        from: problems
        query: "status:open AND (kind:busy_hours OR kind:route)"
        columns: [link_hours, metric, sites, hours.from, hours.to, hours.days, suspect_hops, measured, expected, unit, weeks_worse, accepted.by]
        sort: link_hours
    standing:
      title: "Open intervals of heavy loss and collapsed throughput"
      size: [48, 8]
      table: {from: intervals, query: "status:open AND kind:standing", columns: [severity, start, src, dest, summary], sort: severity}
    studies:
      title: "Studies: flagged windows, and the series in which the change shows most"
      size: [48, 10]
      table: {from: studies, query: "", columns: [end, study, leading_feature, auc, accuracy, chance_threshold, classifier, importances, run_id], sort: end}
    timeline:
      title: Timeline
      size: [32, 14]
      layers:
        - from: incidents
          hits: 300
          transform: &period
            - {calculate: "toDate(datum._source.start)", as: start}
            - {calculate: "toDate(datum._source.end)", as: end}
          mark: {type: rule, strokeWidth: 5, strokeCap: round}
          encoding:
            x: {field: start, type: temporal, title: time}
            x2: {field: end}
            y: {field: _source.severity, type: quantitative, title: severity (0 to 100), scale: {domain: [0, 100]}}
            color: {field: _source.status, type: nominal, title: null, scale: {domain: [open, closed], range: ["#611508", "#8fb8de"]}}
            tooltip: [{field: _source.summary, type: nominal, title: what}, {field: _source.suspects, type: nominal, title: suspects},
                      {field: _source.suspect_hops, type: nominal, title: suspect hops}]
    causes:
      title: Causes
      size: [16, 14]
      layers:
        - from: incidents
          aggs: {n: {terms: {field: cause, size: 20}}}
          rows: n.buckets
          mark: {type: bar, tooltip: true, color: "#0b5fa5"}
          encoding:
            y: {field: key, type: nominal, sort: "-x", title: null}
            x: *incident_count
    sites:
      title: Worst interval, site by site
      size: [32, 20]
      layers:
        - from: intervals
          aggs:
            n:
              terms: {field: src_site, size: 40, missing: no site}
              aggs: {to: {terms: {field: dest_site, size: 40, missing: no site}, aggs: {worst: {max: {field: severity}}}}}
          rows: n.buckets
          transform: [{calculate: datum.to.buckets, as: cell}, {flatten: [cell]}]
          mark: {type: rect, tooltip: true}
          encoding:
            y: {field: key, type: nominal, title: from}
            x: {field: cell.key, type: nominal, title: to}
            color: {field: cell.worst.value, type: quantitative, title: severity, scale: {scheme: oranges, domain: [0, 100]}}
    health:
      title: "meshsift's health: a missing bar is a missed tick"
      size: [16, 20]
      layers:
        - from: ticks
          hits: 1000
          transform: [{calculate: "toDate(datum._source.tick)", as: tick}]
          mark: {type: rule, color: "#0b5fa5", strokeWidth: 2}
          encoding:
            x: {field: tick, type: temporal, title: tick}
            y: {field: _source.seconds, type: quantitative, title: duration (s)}
            tooltip:
              - {field: _source.links, type: quantitative, title: links}
              - {field: _source.series_too_short, type: quantitative, title: series too short}

link:
  title: meshsift link
  description: One link's measurements, its intervals, and why they were flagged.
  filters: {$src: From, $dest: To}
  panels:
    choose:
      title: How to read this page
      size: [48, 5]
      note: Choose both ends of a link; until then no measurements are drawn. Shaded periods are flagged intervals. A classifier tries to tell an interval's samples from those before it; above the diagonal, its accuracy beats chance. Importances say which measurements, or which links of its place, showed the difference. In the table, `run_id` opens the MLflow run; `meshsift model ID` logs a model where there is none.
    delay: {title: Delay, size: [16, 14], measurements: {metric: delay, axis: delay (ms), scale: 1}}
    loss: {title: Packet loss, size: [16, 14], measurements: {metric: packet_loss, axis: packet loss (%), scale: 100}}
    throughput: {title: Throughput, size: [16, 14], measurements: {metric: throughput, axis: throughput (Gbit/s), scale: 1.0e-9}}
    scores:
      title: "Detector scores: past the line is flagged"
      size: [16, 12]
      layers:
        - from: intervals
          hits: 50
          transform:
            - {calculate: datum._source.detectors, as: detector}
            - {flatten: [detector]}
            - {filter: "datum.detector.threshold > 0 && isValid(datum.detector.score)"}
            - {calculate: "min(datum.detector.score / datum.detector.threshold, 4)", as: ratio}
          mark: {type: point, filled: true, size: 70, color: "#0b5fa5"}
          encoding:
            y: {field: detector.name, type: nominal, title: null}
            x: {field: ratio, type: quantitative, title: "score / threshold (capped at 4)"}
            shape: {field: detector.flagged, type: nominal, title: flagged}
            tooltip:
              - {field: _source.summary, type: nominal, title: interval}
              - {field: detector.score, type: quantitative, title: score}
              - {field: detector.threshold, type: quantitative, title: threshold}
        - data: {values: [{ratio: 1}]}
          mark: rule
          encoding: {x: {field: ratio, type: quantitative}}
    accuracy:
      title: "Accuracy against chance: above the line, a classifier sees the change"
      size: [16, 12]
      layers:
        - from: intervals
          where: {exists: {field: accuracy}}
          hits: 50
          mark: {type: point, filled: true, size: 70, color: "#0b5fa5"}
          encoding:
            x: {field: _source.chance_threshold, type: quantitative, title: what chance reaches, scale: {domain: [0.5, 1], clamp: true}}
            y: {field: _source.accuracy, type: quantitative, title: accuracy, scale: {domain: [0.5, 1], clamp: true}}
            shape: {field: _source.scored_on, type: nominal, title: scored on}
            tooltip: [{field: _source.summary, type: nominal, title: interval}, {field: _source.auc, type: quantitative, title: AUC}]
        - data: {values: [{edge: 0.5}, {edge: 1}]}
          mark: {type: line, color: "#55616f"}
          encoding: {x: {field: edge, type: quantitative}, y: {field: edge, type: quantitative}}
    importances:
      title: "Importances: what showed the difference"
      size: [16, 12]
      layers:
        - from: intervals
          hits: 50
          transform: [{calculate: datum._source.importances, as: item}, {flatten: [item]}]
          mark: {type: bar, tooltip: true, color: "#0b5fa5"}
          encoding:
            y: {field: item.feature, type: nominal, sort: "-x", title: null}
            x: {field: item.importance, aggregate: mean, type: quantitative, title: mean importance (share)}
    intervals:
      title: Flagged intervals
      size: [48, 14]
      table: {from: intervals, query: "", columns: [start, end, status, kind, severity, summary, auc, accuracy, chance_threshold, importances, scored_on, id, run_id], sort: start}
