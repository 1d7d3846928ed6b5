# The paper's 4×4 switch. Each source talks to a different destination, which
# makes 24 equally likely sessions.
version: 1

rate: 500        # cells per second that a node may transmit
deadline: 4ms    # the longest that a relay may hold a cell; or mean_delay: 5ms

links:           # who hears whom
  S1: [M1]
  S2: [M1]
  S3: [M3]
  S4: [M3]
  M1: [M2, M4]
  M3: [M2, M4]
  M2: [D1, D2]
  M4: [D3, D4]

# The secret is which session runs. To choose the sessions yourself, list them:
#   sessions:
#     - weight: 2
#       paths:
#         - [S1, M1, M2, D1]
#         - {path: [S3, M3, M4, D3], listen: "127.0.0.1:9000", deliver: "127.0.0.1:9001"}
sessions: permutations

# These relays transmit on a schedule of their own. To let the planner choose
# them, replace the line by:  anonymity: 0.8
covert: [M2, M4]
