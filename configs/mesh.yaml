# An irregular mesh with unequal rates and sessions that are not equally likely.
rate: 400
deadline: 8ms
links:
  A: [R1, R2]
  B: [R1, R2]
  C: [R2]
  R1: [R3, R4]
  R2: [R3, R4]
  R3: [X, Y]
  R4: [Y, Z]
nodes:
  C: {rate: 250}
  R1: {rate: 600}
  R2: {rate: 500}
  R4: {rate: 700, deadline: 5ms}
sessions:
  - weight: 5
    paths: [[A, R1, R3, X], [B, R1, R4, Y], [C, R2, R4, Z]]
  - weight: 3
    paths: [[A, R1, R4, Z], [B, R2, R3, X], [C, R2, R4, Y]]
  - weight: 2
    paths: [[A, R2, R3, Y], [B, R1, R4, Z], [C, R2, R3, X]]
  - weight: 1
    paths: [[A, R1, R4, Y], [B, R1, R3, X], [C, R2, R4, Z]]
  - weight: 1
    paths: [[A, R2, R4, Z], [B, R1, R3, Y], [C, R2, R3, X]]
anonymity: 0.7
