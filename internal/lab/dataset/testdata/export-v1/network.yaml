rate: 200
deadline: 10ms
links: {S1: [M1, M2], S2: [M1], S3: [M2], M1: [D1, D2], M2: [D2, D3]}
sessions: permutations
covert: []
