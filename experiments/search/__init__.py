"""A seeded search for a small problem, a start and a K that break a bound."""
