"""What to solve: checks of the data, saddle forms and bounds."""
