"""The operators F and H, each of which shows what structure it has."""
