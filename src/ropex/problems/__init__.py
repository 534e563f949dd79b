"""Ready-made problems, builders for common uses, and readers of files."""
