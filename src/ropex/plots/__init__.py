"""The figures of run folders. They use Matplotlib alone, which loads and draws faster than seaborn."""
