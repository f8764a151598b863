"""Working sets: solve on a few columns in memory, and spend a pass on pricing the rest."""
