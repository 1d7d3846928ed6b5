# The switch with no covert relay: the eavesdropper follows every path to its last relay.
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
covert: []
