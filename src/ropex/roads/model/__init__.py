"""A network, its costs and its routes, apart from any file or solver."""
