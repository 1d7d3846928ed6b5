version: 1
rate: 600
mean_delay: 5ms
schedule: poisson
epochs: pooled
allocation: fair
medium: multicast
fec: {residual_loss: 0.01, latency: 300ms}
links: {S1: [B], S2: [B], B: [D, S1], D: [B]}
nodes:
  B:
    rate: 1000
    schedule: pareto
    deadline: [{deadline: 2ms, share: 1}, {deadline: 8ms, share: 3}]
    priority: [{order: [S1, S2]}, {order: []}]
    address: relay.example:7500
    management: 192.0.2.1
sessions:
  - weight: 3
    paths:
      - {path: [S1, B, D], listen: "127.0.0.1:9000", deliver: "[::1]:9001", fec: {link_loss: 0.02}}
      - [D, B, S1]
  - paths:
      - {path: [S2, B, D], fec: off}
anonymity: 0.5
strategy: time_shared
