version: 1
key: controller.pem
nodes:
  - name: A
    pin: 9aa85da1b2e4d22f0205faff5374152cca7a866f88ee87ff849e163c2d2b4e4e
    channel: 127.0.0.1:24988
    control: 127.0.0.1:24990
    metrics: 127.0.0.1:24991
    neighbours: [B, C]
  - name: B
    pin: ce573de3852706e3d623053d085daaa2ba5e2a5ab14d810c066e7a80eab56c66
    channel: 127.0.0.1:31348
    control: 127.0.0.1:31350
    metrics: 127.0.0.1:31351
    neighbours: [D]
  - name: C
    pin: 5d8c28e105d883746b2d0fe7c2a2e78ba6b9f745608104a069710cf707fb8413
    channel: 127.0.0.1:30840
    control: 127.0.0.1:30842
    metrics: 127.0.0.1:30843
    neighbours: [D]
  - name: D
    pin: 9fa2f82211222c9e3a1879314f2098280ec61fb15363ba33394026682632de39
    channel: 127.0.0.1:26936
    control: 127.0.0.1:26938
    metrics: 127.0.0.1:26939
    neighbours: []
  - name: S
    pin: 7a569bf079ee61c6bb23c012930b35cbc77a11df35c340d05ade7fb0a6831c3f
    channel: 127.0.0.1:26576
    control: 127.0.0.1:26578
    metrics: 127.0.0.1:26579
    neighbours: [A]
