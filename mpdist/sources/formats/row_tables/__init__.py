"""Tables of what is known of each row of a matrix: its response, covariates, weight and fold."""
