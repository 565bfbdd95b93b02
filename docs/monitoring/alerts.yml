# Example alert rules for Prometheus. They expect the scrape job to be named penstock.
groups:
  - name: penstock
    rules:
      - alert: PenstockStoreHeld
        expr: penstock_held == 1
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} is held, and writes and frees nothing. 'penstock admin status' says what to do."
      - alert: PenstockWritesRefused
        expr: penstock_writes_refused == 1 and penstock_held == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} refuses writes, or those of large objects. 'penstock admin status' says why."
      - alert: PenstockDown
        expr: up{job="penstock"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot be scraped."
      - alert: PenstockNotReady
        expr: penstock_ready == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot serve requests. /readyz says why."
      - alert: PenstockDataUnreadable
        expr: penstock_extents_unreadable > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "Some data has too few shards. Bring back the drives that are out of service."
      - alert: PenstockDataLost
        expr: penstock_scrub_lost_extents > 0 or penstock_scrub_metadata_damaged == 1
        labels: {severity: critical}
        annotations:
          summary: "The scrub found damage that it cannot mend. 'penstock admin lost' names the objects."
      - alert: PenstockNoMargin
        expr: penstock_survivable_drive_failures == 0 and penstock_parity_shards > 0 and penstock_extents_degraded > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "One more drive failure loses data."
      - alert: PenstockDriveOffline
        expr: penstock_drive_online == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "Drive {{ $labels.drive }} ({{ $labels.dir }}) is out of service."
      - alert: PenstockRepairStalled
        expr: penstock_extents_degraded > 0 and penstock_repair_running == 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "Data lacks shards, and no repair is running. Add a drive or free some space."
      - alert: PenstockParityLacking
        expr: penstock_extents_underprotected > 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "Older data has less parity than the scheme, until it is rewritten. See 'penstock admin ilm status'."
      - alert: PenstockDataUnverified
        expr: penstock_data_unverified == 1 and penstock_scrub_running == 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "No scrub has found all data readable since a restore or a loss. See 'penstock admin status'."
      - alert: PenstockDataInQuarantine
        expr: penstock_quarantine_items > 0
        labels: {severity: info}
        annotations:
          summary: "Data that no record names is deleted after a day. If objects are missing, act before then."
      - alert: PenstockMetadataMirrorMissing
        expr: penstock_metadata_mirrors < penstock_parity_shards + 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The metadata has too few mirrors. See the server's log."
      - alert: PenstockDriveFilling
        expr: penstock_drive_free_bytes / penstock_drive_size_bytes < 0.1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.dir }} has {{ $value | humanizePercentage }} free."
      - alert: PenstockScrubFoundDamage
        expr: penstock_scrub_damaged_shards > 0
        labels: {severity: info}
        annotations:
          summary: "The latest scrub found damaged shards. The log names their drives."
      - alert: PenstockServerErrors
        expr: sum by (instance) (rate(penstock_requests_total{class="5xx"}[5m])) / sum by (instance) (rate(penstock_requests_total[5m])) > 0.01
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value | humanizePercentage }} of requests fail on the server's side."
      - alert: PenstockSlowLookups
        expr: histogram_quantile(0.99, sum by (instance, le) (rate(penstock_request_duration_seconds_bucket{operation="HeadObject"}[5m]))) > 0.5
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "One HeadObject in a hundred takes over half a second."
      - alert: PenstockMemoryBudgetSpent
        expr: penstock_memory_used_bytes / penstock_memory_budget_bytes > 0.8
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Requests may be waiting for buffers. Raise the profile's memory budget."
      - alert: PenstockConnectionsRefused
        expr: increase(penstock_connections_refused_total[5m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is at its limit of connections."
      - alert: PenstockEndpointStuck
        expr: penstock_endpoint_backlog_messages > 0 and increase(penstock_endpoint_delivered_messages_total[15m]) == 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.urn }} of {{ $labels.tenant }} takes no messages."
      - alert: PenstockKeysParked
        expr: penstock_endpoint_parked_keys > 0
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "Some keys' messages for {{ $labels.urn }} keep failing. 'penstock admin endpoint parked' lists them."
      - alert: PenstockMessagesGivenUp
        expr: increase(penstock_endpoint_failed_messages_total[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "Messages for {{ $labels.urn }} were given up."
      - alert: PenstockILMFailing
        expr: penstock_ilm_failed_versions > 0
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "ILM cannot place some versions."
      - alert: PenstockAuditLinesLost
        expr: increase(penstock_audit_lost_lines_total[5m]) > 0
        labels: {severity: critical}
        annotations:
          summary: "The audit log's disk is full, failing or too slow."
      - alert: PenstockNodeUnreachable
        expr: penstock_cluster_node_up == 0 or penstock_cluster_node_reachable == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has lost the node at {{ $labels.address }}."
      - alert: PenstockDatabaseDown
        expr: penstock_source_up{source="database"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} gets no answer from the database."
      - alert: PenstockDatabaseNotDurable
        expr: penstock_database_fsync == 0 or penstock_database_synchronous == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "A failure of the database can lose acknowledged writes."
      - alert: PenstockMetricsMissing
        expr: penstock_source_up{source!="database"} == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The {{ $labels.source }} metrics cannot be read, so their alerts are blind."
