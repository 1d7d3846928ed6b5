# The switch with covert relays that the planner draws for each session: Theorem 5.
rate: 500
deadline: 4ms
links:
  S1: [M1]
  S2: [M1]
  S3: [M3]
  S4: [M3]
  M1: [M2, M4]
  M3: [M2, M4]
  M2: [D1, D2]
  M4: [D3, D4]
sessions: permutations
anonymity: 0.8
