"""Where entries come from: generators, formulas, memory and storage."""
