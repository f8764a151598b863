"""Where entries come from: arrays, stored formats and generators.

A `Source` does the arithmetic of `Products`, and holds its `Costs` and its `SourceIdentity`.
"""
