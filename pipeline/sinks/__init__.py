"""Where results go: the store, the index, MLflow, messages and pages."""
