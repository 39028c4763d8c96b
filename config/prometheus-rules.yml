# Example alerting rules. They expect the gateway's scrape job to be named `iwf`.
# docs/monitoring.md describes the metrics.
groups:
  - name: iwf
    rules:
      - alert: IwfDown
        expr: up{job="iwf"} == 0 or absent(up{job="iwf"})
        for: 30s
        labels: { severity: critical }
        annotations:
          summary: The gateway does not answer. Radios' emergencies may be reaching nobody.

      - alert: IwfAlertUndeliverable
        expr: iwf_open_alerts{state=~"refused|unroutable"} > 0
        labels: { severity: critical }
        annotations:
          summary: An emergency is {{ $labels.state }}, so MCPTT users were not told. Open the console.

      - alert: IwfAlertEscalated
        expr: iwf_escalated_alerts > 0
        labels: { severity: critical }
        annotations:
          summary: An emergency has stayed unconfirmed or unacknowledged. Open the console.

      - alert: IwfLinkDown
        expr: iwf_link_up == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: Link {{ $labels.link }} is down or deaf. `iwf status` gives the remedy.

      - alert: IwfPeerDown
        expr: iwf_peer_up == 0
        for: 30s
        labels: { severity: critical }
        annotations:
          summary: MCPTT peer {{ $labels.peer }} does not answer. Its alerts wait in the store.

      - alert: IwfStoreFailing
        expr: iwf_store_up == 0
        labels: { severity: critical }
        annotations:
          summary: The store is failing. Alerts still pass, but a restart could lose them.

      - alert: IwfWebhookDown
        expr: iwf_webhook_up == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: Webhook {{ $labels.webhook }} is failing, so its receiver hears of no alert.

      - alert: IwfWebhookDroppedEvents
        expr: increase(iwf_webhook_dropped_total[15m]) > 0
        labels: { severity: warning }
        annotations:
          summary: Webhook {{ $labels.webhook }} missed events. Compare its receiver with `iwf history`.

      - alert: IwfMembersNotReached
        expr: increase(iwf_notifications_failed_total[15m]) > 0
        labels: { severity: warning }
        annotations:
          summary: Some members of a group were not reached. The alert's timeline names them.

      - alert: IwfConfirmationSlow
        expr: histogram_quantile(0.9, rate(iwf_confirmation_seconds_bucket[15m])) > 1
        labels: { severity: warning }
        annotations:
          summary: More than one emergency in ten takes over a second to be confirmed.

      - alert: IwfOverloaded
        expr: increase(iwf_requests_shed_total[5m]) > 0 or increase(iwf_link_shed_total[5m]) > 0
        labels: { severity: warning }
        annotations:
          summary: The gateway is dropping routine traffic to keep up.

      - alert: IwfFault
        expr: iwf_faults > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: The gateway reports a fault. `iwf status` gives the remedy.
