"""A loss plus a penalty."""
