"""The one solve loop: budgets, signals and progress."""
