"""Newton's method on an augmented Lagrangian, for problems that fit in the driver's memory."""
