"""Opening a matrix, and the one operator that the mathematics sees."""
