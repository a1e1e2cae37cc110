"""Runs in MLflow: their parameters, metrics, figures and models."""
