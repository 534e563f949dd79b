"""The default solver under lasting noise, against the statistical floor."""
