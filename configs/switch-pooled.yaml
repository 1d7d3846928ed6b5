# The switch as the paper schedules it, with one schedule for each covert relay.
# It leaks: the plan promises an anonymity of 0.727, and the analysis measures 0.44.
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
covert: [M1, M3]
epochs: pooled
