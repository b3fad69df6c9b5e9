# Prometheus alert rules. They expect the daemons and the standbys to be scraped by a job named `regrow`.
groups:
  - name: regrow
    rules:
      - alert: RegrowDaemonDown
        expr: up{job="regrow"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer."
          action: Run `regrow status`. Then read the daemon's log, with `journalctl -u 'regrow-*'` or `cluster/compose logs`, and start it.

      - alert: RegrowNotProtected
        expr: regrow_protected == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} could not rebuild its data file if it were lost now."
          action: Run `regrow status`, whose warnings say what is missing.

      - alert: RegrowLeaseLapsed
        expr: regrow_lease_lapsed == 1
        for: 15s
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has no lease, so all its answers wait."
          action: Run `regrow status`. Start the archiver or backupd, or mend the network to either.

      - alert: RegrowStandIn
        expr: regrow_stand_in_active == 1
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "backupd stands in for the archiver of {{ $labels.instance }}, so no standby could take over."
          action: Run `regrow status`, and mend the archiver before the log reaches node.log_limit.

      # Remove this alert if you run no standby on purpose.
      - alert: RegrowNoStandby
        expr: regrow_standbys_up == 0 and regrow_lease_armed == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has no standby, so its loss would need an operator."
          action: Run `regrow standby list`. Start the standby that is down, or make one with `regrow standby add NAME`.

      - alert: RegrowFailoverBlocked
        expr: regrow_survives_next_failure == 0 and regrow_standbys_up > 0 and regrow_stand_in_active == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has a standby, but would not survive every failure unaided."
          action: Run `regrow status`. Its line `failover` says what to mend.

      - alert: RegrowArchiveLag
        expr: regrow_archive_lag_bytes > 64 * 1024 * 1024
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value | humanize1024 }}B of the log of {{ $labels.instance }} is not archived."
          action: Run `regrow status`, and check the archiver's disk and the network to it.

      # The archiver and backupd report the metrics of the next two alerts only with store.url. Keep the limit on the
      # lag above store.upload_interval.
      - alert: RegrowBucketLag
        expr: regrow_archiver_upload_lag_seconds > 60
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "The bucket lacks the last {{ $value | humanizeDuration }} of the log of database {{ $labels.database }}."
          action: Run `regrow status`, and check the network from {{ $labels.instance }} to the bucket.

      - alert: RegrowUploadsFail
        expr: regrow_store_up == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot upload to the bucket, so files pile up on its disk."
          action: Run `regrow status`, whose warnings give the cause.

      - alert: RegrowLogNearlyFull
        expr: regrow_log_bytes / regrow_log_limit_bytes > 0.8
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "The log of {{ $labels.instance }} is {{ $value | humanizePercentage }} full. At the limit, writes are refused."
          action: Run `regrow status`. If the archiver is behind, mend it; if not, look for an old transaction with `regrow txn list`.

      # Below 2 GiB, or, at the rate of the last hour, within 6 hours of being full.
      - alert: RegrowDiskNearlyFull
        expr: regrow_disk_free_bytes < 2 * 1024 ^ 3 or regrow_disk_free_bytes and predict_linear(regrow_disk_free_bytes[1h], 6 * 3600) < 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The disk of {{ $labels.folder }} on {{ $labels.instance }} is filling up, with {{ $value | humanize1024 }}B free."
          action: Make room on that disk. For the data file, `regrow device add PATH` gives the node another.

      - alert: RegrowNoSpare
        expr: regrow_spare_folders == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has no other folder in which to rebuild its data file."
          action: Run `regrow device list`, and then `regrow device add PATH` with a folder on another disk.

      # Twice the default of backup.roll_forward_interval. An idle database needs no new backup.
      - alert: RegrowBackupOld
        expr: time() - regrow_backup_timestamp_seconds > 48 * 3600 and regrow_backup_log_bytes > 0
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "The newest backup of {{ $labels.instance }} is {{ $value | humanizeDuration }} old, so a restore would be slow."
          action: Run `regrow backup create`, and then `regrow status` to see why backupd made none.

      # A restore can begin and end between two scrapes.
      - alert: RegrowRestoreRunning
        expr: regrow_restore_running == 1 or increase(regrow_restores_completed_total[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is rebuilding its data file or has just done so, and serves meanwhile."
          action: Follow it with `regrow status --watch`. Then replace the disk that failed, and check the spares with `regrow device list`.

      - alert: RegrowRestoreWaiting
        expr: regrow_restore_waiting == 1
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has lost its data file, and has no disk to rebuild it on."
          action: Run `regrow device add PATH` with a folder on a sound disk. `regrow device list` says what is wrong with the others.

      # A standby is not ready, so that no load balancer sends clients to it.
      - alert: RegrowNotReady
        expr: regrow_ready == 0 unless regrow_standby == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} runs, but cannot do its job."
          action: Run `regrow status`, which begins with the cause, what clients feel, and the fix.

      - alert: RegrowBackgroundWorkFails
        expr: regrow_failing_jobs > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Background work fails on {{ $labels.instance }}, so a disk may fill or restores grow slower."
          action: Run `regrow status`, whose warnings name the work and the cause.

      - alert: RegrowSettingsBroken
        expr: regrow_settings_broken == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} would not start with its settings file as it is now."
          action: Run `regrow status`, which names the line, and mend the file.

      - alert: RegrowPagesRepaired
        expr: increase(regrow_pages_repaired_total[1h]) > 0
        labels: {severity: warning}
        annotations:
          summary: "The data disk of {{ $labels.instance }} gave bad pages in the last hour. They were rebuilt."
          action: Check that disk, and move off it with `regrow device retire`.
