# A two-way UDP tunnel with a covert relay in each direction. What a program
# sends to port 9000 reaches port 9001, and the replies come back.
rate: 1000
deadline: 10ms
links: {Client: [Out], Out: [Server], Server: [Back], Back: [Client]}
sessions:
  - paths:
      - {path: [Client, Out, Server], listen: "127.0.0.1:9000", deliver: "127.0.0.1:9001"}
      - [Server, Back, Client]
covert: [Out, Back]
fec: {residual_loss: 0.001, latency: 200ms}
