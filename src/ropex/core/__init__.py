"""What a user states: sets, operators and the `Problem`."""
