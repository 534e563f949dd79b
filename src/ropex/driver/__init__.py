"""What runs every method: the contract of a method, the budget, the measures and the `Solution`."""
