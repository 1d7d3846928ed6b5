# One source and one covert relay: Theorem 1.
# With equal rates the relay drops 1 / (1 + rate × deadline) of the cells, here 20 %.
rate: 1000
deadline: 4ms
links:
  S: [B]
  B: [D]
sessions:
  - paths:
      - [S, B, D]
covert: [B]
