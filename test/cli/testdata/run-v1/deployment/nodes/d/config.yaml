version: 1
name: D
key: key.pem
channel: 127.0.0.1:26936
control: 127.0.0.1:26938
metrics: 127.0.0.1:26939
controller: 63c49084203734eae2c20034f47fcfca82365fc04db1c64706789fffd373eed5
hears:
  - name: B
    pin: ce573de3852706e3d623053d085daaa2ba5e2a5ab14d810c066e7a80eab56c66
    channel: 127.0.0.1:31348
  - name: C
    pin: 5d8c28e105d883746b2d0fe7c2a2e78ba6b9f745608104a069710cf707fb8413
    channel: 127.0.0.1:30840
rekey: 2m0s
