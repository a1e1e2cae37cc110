"""What writes outwards from the store: to the results index, to MLflow and to notification channels."""
