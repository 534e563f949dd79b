"""`ropex study`: methods tuned and compared on equal terms, with the figures and the table of a paper."""
