"""Some columns of a matrix, held as they are stored: by the driver, or else by the workers."""
