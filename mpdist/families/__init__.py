"""The losses of a regression, each with its responses, its link and its measure of error."""
