# For `promtool test rules`. In each test only the instance `a` is in trouble, and its alert comes after the delay.
rule_files: [../../cluster/deploy/alerts.yml]

tests:
  # Other jobs are not ours, and a restart is no alarm.
  - interval: 1m
    input_series:
      - {series: 'up{job="regrow", instance="a"}', values: 1 0x5}
      - {series: 'up{job="regrow", instance="b"}', values: 1 0 1x4}
      - {series: 'up{job="other", instance="c"}', values: 0x6}
    alert_rule_test:
      - {alertname: RegrowDaemonDown, eval_time: 1m, exp_alerts: []}
      - alertname: RegrowDaemonDown
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: critical, job: regrow, instance: a}
            exp_annotations:
              summary: a does not answer.
              action: Run `regrow status`. Then read the daemon's log, with `journalctl -u 'regrow-*'` or `cluster/compose logs`, and start it.

  - interval: 1m
    input_series:
      - {series: 'regrow_protected{job="regrow", instance="a"}', values: 1 0x5}
      - {series: 'regrow_protected{job="regrow", instance="b"}', values: 1 0 1x4}
    alert_rule_test:
      - {alertname: RegrowNotProtected, eval_time: 1m, exp_alerts: []}
      - alertname: RegrowNotProtected
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: critical, job: regrow, instance: a}
            exp_annotations:
              summary: a could not rebuild its data file if it were lost now.
              action: Run `regrow status`, whose warnings say what is missing.

  - interval: 1m
    input_series:
      - {series: 'regrow_archive_lag_bytes{job="regrow", instance="a"}', values: 0 134217728x5}
      - {series: 'regrow_archive_lag_bytes{job="regrow", instance="b"}', values: 1000000x6}
    alert_rule_test:
      - {alertname: RegrowArchiveLag, eval_time: 2m, exp_alerts: []}
      - alertname: RegrowArchiveLag
        eval_time: 4m
        exp_alerts:
          - exp_labels: {severity: warning, job: regrow, instance: a}
            exp_annotations:
              summary: 128MiB of the log of a is not archived.
              action: Run `regrow status`, and check the archiver's disk and the network to it.

  - interval: 1m
    input_series:
      - {series: 'regrow_log_bytes{job="regrow", instance="a"}', values: 10 90x5}
      - {series: 'regrow_log_limit_bytes{job="regrow", instance="a"}', values: 100x6}
      - {series: 'regrow_log_bytes{job="regrow", instance="b"}', values: 90x6}
      - {series: 'regrow_log_limit_bytes{job="regrow", instance="b"}', values: 120x6}
    alert_rule_test:
      - {alertname: RegrowLogNearlyFull, eval_time: 1m, exp_alerts: []}
      - alertname: RegrowLogNearlyFull
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: critical, job: regrow, instance: a}
            exp_annotations:
              summary: The log of a is 90% full. At the limit, writes are refused.
              action: Run `regrow status`. If the archiver is behind, mend it; if not, look for an old transaction with `regrow txn list`.

  - interval: 1m
    input_series:
      - {series: 'regrow_spare_folders{job="regrow", instance="a"}', values: 1 0x9}
      - {series: 'regrow_spare_folders{job="regrow", instance="b"}', values: 1x10}
    alert_rule_test:
      - {alertname: RegrowNoSpare, eval_time: 5m, exp_alerts: []}
      - alertname: RegrowNoSpare
        eval_time: 7m
        exp_alerts:
          - exp_labels: {severity: warning, job: regrow, instance: a}
            exp_annotations:
              summary: a has no other folder in which to rebuild its data file.
              action: Run `regrow device list`, and then `regrow device add PATH` with a folder on another disk.

  # The database b is idle, and c has a recent backup.
  - interval: 1m
    input_series:
      - {series: 'regrow_backup_timestamp_seconds{job="regrow", instance="a"}', values: -172800x70}
      - {series: 'regrow_backup_log_bytes{job="regrow", instance="a"}', values: 5000x70}
      - {series: 'regrow_backup_timestamp_seconds{job="regrow", instance="b"}', values: -172800x70}
      - {series: 'regrow_backup_log_bytes{job="regrow", instance="b"}', values: 0x70}
      - {series: 'regrow_backup_timestamp_seconds{job="regrow", instance="c"}', values: -86400x70}
      - {series: 'regrow_backup_log_bytes{job="regrow", instance="c"}', values: 5000x70}
    alert_rule_test:
      - {alertname: RegrowBackupOld, eval_time: 59m, exp_alerts: []}
      - alertname: RegrowBackupOld
        eval_time: 65m
        exp_alerts:
          - exp_labels: {severity: warning, job: regrow, instance: a}
            exp_annotations:
              summary: The newest backup of a is 2d 1h 5m 0s old, so a restore would be slow.
              action: Run `regrow backup create`, and then `regrow status` to see why backupd made none.

  - interval: 1m
    input_series:
      - {series: 'regrow_restore_running{job="regrow", instance="a"}', values: 0 1 1}
      - {series: 'regrow_restore_running{job="regrow", instance="b"}', values: 0x2}
      - {series: 'regrow_restores_completed_total{job="regrow", instance="b"}', values: 3x2}
      - {series: 'regrow_restores_completed_total{job="regrow", instance="c"}', values: 3 4 4}
    alert_rule_test:
      - {alertname: RegrowRestoreRunning, eval_time: 0m, exp_alerts: []}
      - alertname: RegrowRestoreRunning
        eval_time: 1m
        exp_alerts:
          - exp_labels: {severity: warning, job: regrow, instance: a}
            exp_annotations:
              summary: a is rebuilding its data file or has just done so, and serves meanwhile.
              action: Follow it with `regrow status --watch`. Then replace the disk that failed, and check the spares with `regrow device list`.
          - exp_labels: {severity: warning, job: regrow, instance: c}
            exp_annotations:
              summary: c is rebuilding its data file or has just done so, and serves meanwhile.
              action: Follow it with `regrow status --watch`. Then replace the disk that failed, and check the spares with `regrow device list`.

  - interval: 1m
    input_series:
      - {series: 'regrow_restore_waiting{job="regrow", instance="a"}', values: 0 1x3}
      - {series: 'regrow_restore_waiting{job="regrow", instance="b"}', values: 0x4}
    alert_rule_test:
      - {alertname: RegrowRestoreWaiting, eval_time: 1m, exp_alerts: []}
      - alertname: RegrowRestoreWaiting
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: critical, job: regrow, instance: a}
            exp_annotations:
              summary: a has lost its data file, and has no disk to rebuild it on.
              action: Run `regrow device add PATH` with a folder on a sound disk. `regrow device list` says what is wrong with the others.

  - interval: 1m
    input_series:
      - {series: 'regrow_archiver_upload_lag_seconds{job="regrow", instance="a", database="d"}', values: 1 61+60x4}
      - {series: 'regrow_archiver_upload_lag_seconds{job="regrow", instance="b", database="e"}', values: 1 61 1x3}
    alert_rule_test:
      - {alertname: RegrowBucketLag, eval_time: 2m, exp_alerts: []}
      - alertname: RegrowBucketLag
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: warning, job: regrow, instance: a, database: d}
            exp_annotations:
              summary: The bucket lacks the last 3m 1s of the log of database d.
              action: Run `regrow status`, and check the network from a to the bucket.

  - interval: 1m
    input_series:
      - {series: 'regrow_store_up{job="regrow", instance="a"}', values: 1 0x7}
      - {series: 'regrow_store_up{job="regrow", instance="b"}', values: 1 0 0 1x5}
    alert_rule_test:
      - {alertname: RegrowUploadsFail, eval_time: 5m, exp_alerts: []}
      - alertname: RegrowUploadsFail
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: warning, job: regrow, instance: a}
            exp_annotations:
              summary: a cannot upload to the bucket, so files pile up on its disk.
              action: Run `regrow status`, whose warnings give the cause.

  - interval: 1m
    input_series:
      - {series: 'regrow_ready{job="regrow", instance="a"}', values: 1 0x5}
      - {series: 'regrow_ready{job="regrow", instance="b"}', values: 1 0 1x4}
      - {series: 'regrow_ready{job="regrow", instance="c"}', values: 0x6}
      - {series: 'regrow_standby{job="regrow", instance="c"}', values: 1x6}
    alert_rule_test:
      - {alertname: RegrowNotReady, eval_time: 1m, exp_alerts: []}
      - alertname: RegrowNotReady
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: critical, job: regrow, instance: a}
            exp_annotations:
              summary: a runs, but cannot do its job.
              action: Run `regrow status`, which begins with the cause, what clients feel, and the fix.

  - interval: 1m
    input_series:
      - {series: 'regrow_failing_jobs{job="regrow", instance="a"}', values: 0 1x15}
      - {series: 'regrow_failing_jobs{job="regrow", instance="b"}', values: 0 1 1 0x13}
    alert_rule_test:
      - {alertname: RegrowBackgroundWorkFails, eval_time: 9m, exp_alerts: []}
      - alertname: RegrowBackgroundWorkFails
        eval_time: 12m
        exp_alerts:
          - exp_labels: {severity: warning, job: regrow, instance: a}
            exp_annotations:
              summary: Background work fails on a, so a disk may fill or restores grow slower.
              action: Run `regrow status`, whose warnings name the work and the cause.

  - interval: 1m
    input_series:
      - {series: 'regrow_settings_broken{job="regrow", instance="a"}', values: 0 1x10}
      - {series: 'regrow_settings_broken{job="regrow", instance="b"}', values: 0 1 0x9}
    alert_rule_test:
      - {alertname: RegrowSettingsBroken, eval_time: 4m, exp_alerts: []}
      - alertname: RegrowSettingsBroken
        eval_time: 7m
        exp_alerts:
          - exp_labels: {severity: warning, job: regrow, instance: a}
            exp_annotations:
              summary: a would not start with its settings file as it is now.
              action: Run `regrow status`, which names the line, and mend the file.

  - interval: 1m
    input_series:
      - {series: 'regrow_pages_repaired_total{job="regrow", instance="a"}', values: 0 0 0 2x5}
      - {series: 'regrow_pages_repaired_total{job="regrow", instance="b"}', values: 7x8}
    alert_rule_test:
      - {alertname: RegrowPagesRepaired, eval_time: 2m, exp_alerts: []}
      - alertname: RegrowPagesRepaired
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: warning, job: regrow, instance: a}
            exp_annotations:
              summary: The data disk of a gave bad pages in the last hour. They were rebuilt.
              action: Check that disk, and move off it with `regrow device retire`.

  - interval: 1m
    input_series:
      - {series: 'regrow_lease_lapsed{job="regrow", instance="a"}', values: 0 1x5}
      - {series: 'regrow_lease_lapsed{job="regrow", instance="b"}', values: 0x6}
    alert_rule_test:
      - {alertname: RegrowLeaseLapsed, eval_time: 0m, exp_alerts: []}
      - alertname: RegrowLeaseLapsed
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: critical, job: regrow, instance: a}
            exp_annotations:
              summary: a has no lease, so all its answers wait.
              action: Run `regrow status`. Start the archiver or backupd, or mend the network to either.

  - interval: 1m
    input_series:
      - {series: 'regrow_stand_in_active{job="regrow", instance="a"}', values: 0 1x5}
      - {series: 'regrow_stand_in_active{job="regrow", instance="b"}', values: 0 1 0x4}
    alert_rule_test:
      - {alertname: RegrowStandIn, eval_time: 1m, exp_alerts: []}
      - alertname: RegrowStandIn
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: warning, job: regrow, instance: a}
            exp_annotations:
              summary: backupd stands in for the archiver of a, so no standby could take over.
              action: Run `regrow status`, and mend the archiver before the log reaches node.log_limit.

  - interval: 1m
    input_series:
      - {series: 'regrow_standbys_up{job="regrow", instance="a"}', values: 1 0x9}
      - {series: 'regrow_lease_armed{job="regrow", instance="a"}', values: 1x10}
      - {series: 'regrow_standbys_up{job="regrow", instance="b"}', values: 1x10}
      - {series: 'regrow_lease_armed{job="regrow", instance="b"}', values: 1x10}
      - {series: 'regrow_standbys_up{job="regrow", instance="c"}', values: 0x10}
      - {series: 'regrow_lease_armed{job="regrow", instance="c"}', values: 0x10}
    alert_rule_test:
      - {alertname: RegrowNoStandby, eval_time: 4m, exp_alerts: []}
      - alertname: RegrowNoStandby
        eval_time: 7m
        exp_alerts:
          - exp_labels: {severity: warning, job: regrow, instance: a}
            exp_annotations:
              summary: a has no standby, so its loss would need an operator.
              action: Run `regrow standby list`. Start the standby that is down, or make one with `regrow standby add NAME`.

  # Other alerts cover b, which has no standby, and c, for which backupd stands in.
  - interval: 1m
    input_series:
      - {series: 'regrow_survives_next_failure{job="regrow", instance="a"}', values: 1 0x9}
      - {series: 'regrow_standbys_up{job="regrow", instance="a"}', values: 1x10}
      - {series: 'regrow_stand_in_active{job="regrow", instance="a"}', values: 0x10}
      - {series: 'regrow_survives_next_failure{job="regrow", instance="b"}', values: 0x10}
      - {series: 'regrow_standbys_up{job="regrow", instance="b"}', values: 0x10}
      - {series: 'regrow_stand_in_active{job="regrow", instance="b"}', values: 0x10}
      - {series: 'regrow_survives_next_failure{job="regrow", instance="c"}', values: 0x10}
      - {series: 'regrow_standbys_up{job="regrow", instance="c"}', values: 1x10}
      - {series: 'regrow_stand_in_active{job="regrow", instance="c"}', values: 1x10}
    alert_rule_test:
      - {alertname: RegrowFailoverBlocked, eval_time: 4m, exp_alerts: []}
      - alertname: RegrowFailoverBlocked
        eval_time: 7m
        exp_alerts:
          - exp_labels: {severity: warning, job: regrow, instance: a}
            exp_annotations:
              summary: a has a standby, but would not survive every failure unaided.
              action: Run `regrow status`. Its line `failover` says what to mend.

  # /log is nearly full, and /data loses 1 GiB a minute. /backup loses only 1 MiB.
  - interval: 1m
    input_series:
      - {series: 'regrow_disk_free_bytes{job="regrow", instance="a", folder="/log"}', values: 1073741824x15}
      - {series: 'regrow_disk_free_bytes{job="regrow", instance="a", folder="/data"}', values: 107374182400-1073741824x15}
      - {series: 'regrow_disk_free_bytes{job="regrow", instance="b", folder="/backup"}', values: 107374182400-1048576x15}
    alert_rule_test:
      - {alertname: RegrowDiskNearlyFull, eval_time: 9m, exp_alerts: []}
      - alertname: RegrowDiskNearlyFull
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: warning, job: regrow, instance: a, folder: /log}
            exp_annotations:
              summary: The disk of /log on a is filling up, with 1GiB free.
              action: Make room on that disk. For the data file, `regrow device add PATH` gives the node another.
          - exp_labels: {severity: warning, job: regrow, instance: a, folder: /data}
            exp_annotations:
              summary: The disk of /data on a is filling up, with 85GiB free.
              action: Make room on that disk. For the data file, `regrow device add PATH` gives the node another.
