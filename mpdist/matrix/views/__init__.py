"""Maps that are made from other maps, and are never formed.

A view works on the vectors, on the driver. So it can wrap any matrix or any other view, and it shares
that one's meter, caches and workers.
"""
