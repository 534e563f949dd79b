"""Every method at an equal budget, on problems that ropex did not invent."""
