"""What else tells the classes apart, besides the disease: covariates, and traces of equipment."""
