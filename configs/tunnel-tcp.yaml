# A TCP tunnel through two covert relays, like ssh -L. A connection to port 9000
# comes out at port 9001, and the path back carries the other direction.
rate: 1000
deadline: 20ms
two_way: true
links: {Client: [R1], R1: [R2], R2: [Server]}
nodes: {R1: {rate: 2400}, R2: {rate: 2400}}   # each relays both directions
sessions:
  - replies: true
    paths:
      - {path: [Client, R1, R2, Server], listen: "127.0.0.1:9000", deliver: "127.0.0.1:9001", protocol: tcp}
covert: [R1, R2]
fec: {residual_loss: 0.001, latency: 200ms}
