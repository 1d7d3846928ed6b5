version: 1
name: A
key: key.pem
channel: 127.0.0.1:24988
control: 127.0.0.1:24990
metrics: 127.0.0.1:24991
controller: 63c49084203734eae2c20034f47fcfca82365fc04db1c64706789fffd373eed5
neighbours:
  - name: B
    pin: ce573de3852706e3d623053d085daaa2ba5e2a5ab14d810c066e7a80eab56c66
    channel: 127.0.0.1:31348
  - name: C
    pin: 5d8c28e105d883746b2d0fe7c2a2e78ba6b9f745608104a069710cf707fb8413
    channel: 127.0.0.1:30840
hears:
  - name: S
    pin: 7a569bf079ee61c6bb23c012930b35cbc77a11df35c340d05ade7fb0a6831c3f
    channel: 127.0.0.1:26576
rekey: 2m0s
