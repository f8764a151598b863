"""How to solve: from one state to the next."""
