"""Mirror Prox: its step, oracles and step rules, and the stages in which DMP, SMP and SA run it."""
