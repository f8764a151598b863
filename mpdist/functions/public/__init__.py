"""The three ways in which users name a function: as a term, as a problem's norm, and as a domain."""
