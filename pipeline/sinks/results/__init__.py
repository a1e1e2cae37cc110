"""Where results go: the embedded store, the results index and MLflow."""
