groups:
  - name: veilhop
    rules:
      - alert: VeilhopDaemonDown
        expr: up{job="veilhop"} == 0
        for: 15s
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.instance }} does not answer."}
      - alert: VeilhopLinkDown
        expr: veilhop_link_up{direction="out"} == 0
        for: 15s
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.node }} cannot agree a key with {{ $labels.peer }}."}
      - alert: VeilhopLossAbovePlan
        expr: |
          sum by (node) (rate(veilhop_cells_dropped_total{cause=~"deadline|queue"}[1m]))
            / sum by (node) (rate(veilhop_cells_received_total{kind="data"}[1m]))
            > max by (node) (max_over_time(veilhop_predicted_loss_ratio[1m])) + 0.02
        for: 1m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.node }} drops more cells than the plan predicts."}
      - alert: VeilhopTunnelOverrun
        expr: increase(veilhop_tunnel_datagrams_dropped_total{cause="overrun"}[1m]) > 0
        labels: {severity: warning}
        annotations: {summary: "A program sends more than its tunnel at {{ $labels.node }} carries. Send less, or raise the rate."}
      - alert: VeilhopScheduleNotKept
        expr: rate(veilhop_epochs_skipped_total[1m]) > 0.01 * rate(veilhop_epoch_lateness_seconds_count[1m])
        for: 1m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.node }} skips over 1 % of its epochs. Lower the rate, or give it a core."}
      - alert: VeilhopSocketOverflow
        expr: increase(veilhop_cells_dropped_total{cause="socket"}[1m]) > 0
        labels: {severity: warning}
        annotations: {summary: "The socket of {{ $labels.node }} overflows."}
      - alert: VeilhopJunk
        expr: sum by (node) (rate(veilhop_cells_rejected_total{cause!="unopened"}[1m])) > 10
        for: 30s
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.node }} receives malformed, replayed or foreign datagrams."}
      - alert: VeilhopSnifferMissesPackets
        expr: increase(veilhop_sniffer_drops_total[1m]) > 0
        labels: {severity: critical}
        annotations: {summary: "The capture has gaps, so the measured anonymity may be too high."}
