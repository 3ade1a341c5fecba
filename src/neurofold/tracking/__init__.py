"""MLflow: logging runs, the store that they go to, and the logged model."""
