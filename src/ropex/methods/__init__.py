"""The methods, one in each module."""
