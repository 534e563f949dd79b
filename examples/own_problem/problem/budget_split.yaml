_target_: budget_split.make
total: 6.0
wishes: [5.0, 3.0, 0.5]
