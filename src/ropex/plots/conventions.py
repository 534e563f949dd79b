"""What figures and MLflow's charts share. This module loads without Matplotlib."""

# Okabe and Ito's palette, which readers with colour blindness can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
DASHES = ("-", "--", ":", "-.")
# Objectives approach a value that is not zero, so they are drawn on a plain scale.
LEVELS = ("route_entropy", "beckmann_objective", "outer_objective")
NETWORK_TOTALS = ("total_travel_time", "total_distance", "price_of_anarchy")
