"""The figures of runs and sweeps. A run's use Matplotlib alone, which loads and draws faster than seaborn."""
