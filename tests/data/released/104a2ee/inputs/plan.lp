\ ropex problem=program problem.path=examples/plan.lp
\ Chairs and tables earn the same from the wood, so many plans are best. That of least norm is (6, 4, 0).
Maximize
 profit: 3 chairs + 3 tables + stools
Subject To
 wood: chairs + tables + stools <= 10
Bounds
 tables <= 4
End
