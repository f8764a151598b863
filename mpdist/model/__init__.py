"""A fitted model, and its predictions for new rows."""
