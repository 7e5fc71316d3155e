# critical: a chain delivers nothing, or nobody steers it. warning: it can wait for the morning.
groups:
  - name: voraswap
    rules:
      - alert: VoraswapNoAgentReady
        expr: absent(voraswap_ready == 1)
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "No agent is ready. Chains run their last plans, and follow nothing."

      # A dead agent's chains still count. One that has left the file does not, nor a request, which may have ended.
      - alert: VoraswapChainWithoutLeader
        expr: |
          group by (chain) (
            voraswap_chain_leading
            or (
              last_over_time(voraswap_chain_leading[1d]) and on (job, instance) up == 0
              unless on (chain) last_over_time(voraswap_chain_requested[1d]) == 1
            )
          )
          unless on (chain) voraswap_chain_leading == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "No agent steers chain {{ $labels.chain }}."

      - alert: VoraswapChainHalted
        expr: max by (chain) (voraswap_chain_troubles{kind="halted"}) > 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "Chain {{ $labels.chain }} is halted. voraswap status says what is down."

      - alert: VoraswapNodeOutOfStep
        expr: max by (chain) (voraswap_chain_troubles{kind="out_of_step"}) > 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "A node of chain {{ $labels.chain }} does not run the active plan."

      - alert: VoraswapLinkDead
        expr: max by (link) (voraswap_link_dead) > 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "Link {{ $labels.link }} makes next to nothing."

      - alert: VoraswapSwapsDead
        expr: max by (node) (voraswap_node_swaps_dead) > 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "Nearly all swaps fail at node {{ $labels.node }}."

      - alert: VoraswapAgentDown
        expr: up{job="voraswap"} == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "Agent {{ $labels.instance }} does not answer."

      - alert: VoraswapAgentNotReady
        expr: voraswap_ready == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "Agent {{ $labels.instance }} cannot use the broker. Its log says why."

      - alert: VoraswapTwoLeaders
        expr: sum by (chain) (voraswap_chain_leading) > 1
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "Several agents lead chain {{ $labels.chain }}. Check that they share a broker."

      - alert: VoraswapGroupWithoutLeader
        expr: max by (group) (voraswap_group_leading) == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "No agent reroutes the chains of group {{ $labels.group }}, or answers its requests."

      - alert: VoraswapLinkDown
        expr: min by (link) (voraswap_link_up) == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Link {{ $labels.link }} is down."

      - alert: VoraswapNodeDown
        expr: min by (node) (voraswap_node_up) == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Node {{ $labels.node }} is down."

      - alert: VoraswapBelowRate
        expr: max by (chain) (voraswap_chain_troubles{kind="below_rate"}) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Chain {{ $labels.chain }} is forecast under its least rate."

      - alert: VoraswapPromiseBroken
        expr: max(voraswap_requests{state="broken"}) > 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "An accepted request does not get what it was promised."

      - alert: VoraswapChainRestless
        expr: sum by (chain) (increase(voraswap_chain_reroutes_total[10m])) > 5
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Chain {{ $labels.chain }} keeps changing its route."

      - alert: VoraswapRolloutStalled
        expr: max by (chain) (voraswap_chain_troubles{kind="stalled"}) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "A node of chain {{ $labels.chain }} holds up a better plan."

      - alert: VoraswapLinkWeak
        expr: max by (link) (voraswap_link_weak) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Link {{ $labels.link }} is far under its figures in the network file."

      - alert: VoraswapSwapsWeak
        expr: max by (node) (voraswap_node_swaps_weak) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Swaps at node {{ $labels.node }} fail far more often than the network file says."

      - alert: VoraswapChainSlowed
        expr: max by (chain) (voraswap_chain_troubles{kind="slowed"}) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Chain {{ $labels.chain }} has lost much of its rate, and no plan would do better."

      - alert: VoraswapChainHeldUp
        expr: max by (chain) (voraswap_chain_troubles{kind="held_up"}) > 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "Chain {{ $labels.chain }} waits for memories that another chain has not freed."

      - alert: VoraswapPlanningFails
        expr: max by (chain) (voraswap_chain_troubles{kind="planner_failed"}) > 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "Planning fails for chain {{ $labels.chain }}. The log says why."

      - alert: VoraswapOffForecast
        expr: max by (chain) (voraswap_chain_troubles{kind="off_forecast"}) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Chain {{ $labels.chain }} does not deliver what is forecast."

      - alert: VoraswapBelowFidelity
        expr: max by (chain) (voraswap_chain_troubles{kind="below_fidelity"}) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Chain {{ $labels.chain }} is under its floor of fidelity, or gives no key."

      - alert: VoraswapNotEntangled
        expr: max by (chain) (voraswap_chain_troubles{kind="not_entangled"}) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The pairs of chain {{ $labels.chain }} are not entangled."

      - alert: VoraswapFidelityOffForecast
        expr: max by (chain) (voraswap_chain_troubles{kind="off_fidelity"}) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The tests of chain {{ $labels.chain }} do not show the fidelity that is forecast."

      - alert: VoraswapLinkNoisy
        expr: max by (link) (voraswap_link_noisy) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Link {{ $labels.link }} is far noisier than the network file says."

      - alert: VoraswapNodeNoisy
        expr: max by (node) (voraswap_node_noisy) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Node {{ $labels.node }} is far noisier than the network file says."

      - alert: VoraswapKeyCollapsed
        expr: max by (chain) (voraswap_chain_troubles{kind="key_collapsed"}) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Noise has taken most of the key of chain {{ $labels.chain }}."

      - alert: VoraswapTestsInverted
        expr: max by (chain) (voraswap_chain_troubles{kind="inverted_tests"}) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Tests on chain {{ $labels.chain }} seem to be counted against the wrong outcome."

      - alert: VoraswapWorseThanItsFigures
        expr: |
          max by (chain) (
            voraswap_chain_calibration_ratio + 2 * voraswap_chain_calibration_error_ratio < 0.5
          )
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Chain {{ $labels.chain }} behaves far worse than its figures say. voraswap status says how."

      - alert: VoraswapUnexplained
        expr: max by (chain) (voraswap_chain_troubles{kind="unexplained"}) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "No correction of its figures explains the counts of chain {{ $labels.chain }}."

      - alert: VoraswapNodeSuspect
        expr: max by (node) (voraswap_node_suspect) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Node {{ $labels.node }} seems noisier than it says."

      - alert: VoraswapLinkStale
        expr: max by (link) (voraswap_link_stale) == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Link {{ $labels.link }} has gone silent."

      - alert: VoraswapShedding
        expr: sum by (instance) (rate(voraswap_messages_total{outcome="shed"}[2m])) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Agent {{ $labels.instance }} is overloaded, and drops telemetry."

      - alert: VoraswapBadMessages
        expr: sum by (instance) (rate(voraswap_messages_total{outcome="bad"}[2m])) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Agent {{ $labels.instance }} keeps getting messages that it cannot read."
