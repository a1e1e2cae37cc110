# For a sample a minute: a tick every five minutes, so that an outage is told within ten.
windows:
  tick: 5m
schedule:
  delay: 1m
mlflow:
  every: 1h
