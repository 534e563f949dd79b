"""The most likely route flows in a generated city, and who uses its busiest street."""

import ropex

solution = ropex.solve(ropex.grid_city(size=8), tolerance=1e-10)
print(solution.message)
users = solution.outputs["select_link"]
print(f"link {users['from'][0]} -> {users['to'][0]} carries {users['flow'].sum():.0f} trips:")
for pair in users["flow"].argsort()[::-1][:5]:
    print(f"  {users['flow'][pair]:6.1f} from {users['origin'][pair]} to {users['destination'][pair]}")
assert solution.status == "converged"
