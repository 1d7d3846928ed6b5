# A five-hop line. Every covert relay costs throughput, and behind the first
# one there is no closed form. Add a node to both lists to make it longer.
rate: 500
deadline: 10ms
links: {S: [R1], R1: [R2], R2: [R3], R3: [R4], R4: [D]}
sessions:
  - paths:
      - [S, R1, R2, R3, R4, D]
covert: [R1, R2, R3, R4]
