apiVersion: 1
datasources:
  - name: Veilhop
    uid: veilhop
    type: prometheus
    access: proxy
    url: http://localhost:9090
    isDefault: true
    jsonData: {timeInterval: 2s}
