version: 1
name: S
key: key.pem
channel: 127.0.0.1:26576
control: 127.0.0.1:26578
metrics: 127.0.0.1:26579
controller: 63c49084203734eae2c20034f47fcfca82365fc04db1c64706789fffd373eed5
neighbours:
  - name: A
    pin: 9aa85da1b2e4d22f0205faff5374152cca7a866f88ee87ff849e163c2d2b4e4e
    channel: 127.0.0.1:24988
rekey: 2m0s
