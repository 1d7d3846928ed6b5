# veilhop run and veilhop deploy write targets.json beside a copy of this file.
global:
  scrape_interval: 2s
  evaluation_interval: 5s
rule_files: [alerts.yml]
scrape_configs:
  - job_name: veilhop
    file_sd_configs:
      - files: [targets.json]
        refresh_interval: 10s
