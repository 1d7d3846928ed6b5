version: 1
rate: 150
deadline: 40ms
links: {S: [A], A: [B, C], B: [D], C: [D]}
sessions:
  - paths: [[S, A, B, D]]
  - paths: [[S, A, C, D]]
covert: [A]
fec: {residual_loss: 0.01, latency: 500ms}
