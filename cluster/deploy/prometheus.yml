global:
  scrape_interval: 5s
  evaluation_interval: 5s

rule_files: [alerts.yml]

scrape_configs:
  # The alert RegrowDaemonDown selects its targets by this job name.
  - job_name: regrow
    static_configs:
      - targets: ["node:7410", "standby:7410", "archiver:7411", "backupd:7412"]
