version: 1
out: capture.pcapng
listen: 127.0.0.1:7399
port: 7400
snap: 96
max_size: 1GB
metrics: 127.0.0.1:7398
