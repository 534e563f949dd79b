"""The two stages by products with F and H, where matrices are not formed or are too costly to factorise."""
