"""What to solve. Users construct a `Problem`; methods and the driver get its `Formulation`."""
