"""What runs say together: their settings with intervals, the best one, fitted rates, and `ropex compare`."""
