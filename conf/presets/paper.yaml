# The papers' rules alone: a detector's flag opens an interval, however small the change.
verdict:
  require_change: false
  directions: [worse, better]
host_view:
  detectors: [adaboost, network]
parameters:
  adaboost:
    folds: 0
    statistic: hard_auc
    threshold: 0.55  # the paper's cut for simulated data; on real data it uses 0.8
  xgboost:
    folds: 0
    statistic: hard_auc
  network:
    folds: 0
    statistic: accuracy
    learning_rate: 0.001
  dta:
    filter_hours: 24  # 15 taps at any cadence
    effect: 10  # about 3 deviations of the unfiltered series
