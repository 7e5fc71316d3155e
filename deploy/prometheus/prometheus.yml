global:
  scrape_interval: 5s
  evaluation_interval: 15s

rule_files: [alerts.yml]

scrape_configs:
  # The alerts know the agents by this job's name.
  - job_name: voraswap
    static_configs:
      - targets: ["agent:8640"]
