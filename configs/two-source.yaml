# Two sources share one covert relay: Theorem 2.
# Remove `priority` for the equal-priority point, or reverse it for the other corner.
rate: 600
deadline: 4ms
links: {S1: [B], S2: [B], B: [D1, D2]}
nodes:
  B: {rate: 1000, priority: [S1, S2]}
sessions:
  - paths:
      - [S1, B, D1]
      - [S2, B, D2]
covert: [B]
