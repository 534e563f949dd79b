"""What every solver needs around it: checked arrays, the clock, signals, and the limits of the machine."""
