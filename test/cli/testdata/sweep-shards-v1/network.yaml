rate: 1000
deadline: 4ms
links: {S: [B], B: [D]}
sessions: [{paths: [[S, B, D]]}]
covert: [B]
