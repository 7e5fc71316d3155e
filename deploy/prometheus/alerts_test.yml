# promtool test rules deploy/prometheus/alerts_test.yml
# Each trouble starts at 10m. Its alert must keep quiet until its time is up, and then fire.
rule_files: [alerts.yml]
evaluation_interval: 1m
tests:
  - interval: 1m
    input_series:
      - series: 'voraswap_ready{instance="a"}'
        values: 0x40
      - series: 'voraswap_ready{instance="b"}'
        values: 1x9 0x30
    alert_rule_test:
      - {alertname: VoraswapNoAgentReady, eval_time: 10m, exp_alerts: []}
      - alertname: VoraswapNoAgentReady
        eval_time: 11m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: No agent is ready. Chains run their last plans, and follow nothing.

  - interval: 1m
    input_series:
      - series: 'up{job="voraswap", instance="a"}'
        values: 1x9 0x30
      - series: 'up{job="voraswap", instance="b"}'
        values: 1x40
      - series: 'voraswap_chain_leading{job="voraswap", instance="a", chain="main"}'
        values: 1x9 stale
      - series: 'voraswap_chain_leading{job="voraswap", instance="a", chain="taken over"}'
        values: 1x9 stale
      - series: 'voraswap_chain_leading{job="voraswap", instance="b", chain="taken over"}'
        values: 0x9 1x30
      - series: 'voraswap_chain_leading{job="voraswap", instance="b", chain="removed"}'
        values: 1x9 stale
    alert_rule_test:
      - {alertname: VoraswapChainWithoutLeader, eval_time: 10m, exp_alerts: []}
      - alertname: VoraswapChainWithoutLeader
        eval_time: 11m
        exp_alerts:
          - exp_labels: {severity: critical, chain: main}
            exp_annotations:
              summary: No agent steers chain main.

  - interval: 1m
    input_series:
      - series: 'voraswap_chain_troubles{chain="main", kind="halted"}'
        values: 0x9 1x30
      - series: 'voraswap_chain_troubles{chain="brief", kind="halted"}'
        values: 0x8 1 0x30
    alert_rule_test:
      - {alertname: VoraswapChainHalted, eval_time: 11m, exp_alerts: []}
      - alertname: VoraswapChainHalted
        eval_time: 12m
        exp_alerts:
          - exp_labels: {severity: critical, chain: main}
            exp_annotations:
              summary: Chain main is halted. voraswap status says what is down.

  - interval: 1m
    input_series:
      - series: 'voraswap_chain_troubles{chain="main", kind="out_of_step"}'
        values: 0x9 1x30
      - series: 'voraswap_chain_troubles{chain="brief", kind="out_of_step"}'
        values: 0x8 1 0x30
    alert_rule_test:
      - {alertname: VoraswapNodeOutOfStep, eval_time: 11m, exp_alerts: []}
      - alertname: VoraswapNodeOutOfStep
        eval_time: 12m
        exp_alerts:
          - exp_labels: {severity: critical, chain: main}
            exp_annotations:
              summary: A node of chain main does not run the active plan.

  - interval: 1m
    input_series:
      - series: 'up{job="voraswap", instance="a"}'
        values: 1x9 0x30
      - series: 'up{job="other", instance="b"}'
        values: 0x40
    alert_rule_test:
      - {alertname: VoraswapAgentDown, eval_time: 11m, exp_alerts: []}
      - alertname: VoraswapAgentDown
        eval_time: 12m
        exp_alerts:
          - exp_labels: {severity: warning, job: voraswap, instance: a}
            exp_annotations:
              summary: Agent a does not answer.

  - interval: 1m
    input_series:
      - series: 'voraswap_ready{instance="a"}'
        values: 1x9 0x30
    alert_rule_test:
      - {alertname: VoraswapAgentNotReady, eval_time: 11m, exp_alerts: []}
      - alertname: VoraswapAgentNotReady
        eval_time: 12m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations:
              summary: Agent a cannot use the broker. Its log says why.

  - interval: 1m
    input_series:
      - series: 'voraswap_chain_leading{instance="a", chain="main"}'
        values: 1x40
      - series: 'voraswap_chain_leading{instance="b", chain="main"}'
        values: 0x9 1x30
    alert_rule_test:
      - {alertname: VoraswapTwoLeaders, eval_time: 11m, exp_alerts: []}
      - alertname: VoraswapTwoLeaders
        eval_time: 12m
        exp_alerts:
          - exp_labels: {severity: warning, chain: main}
            exp_annotations:
              summary: Several agents lead chain main. Check that they share a broker.

  - interval: 1m
    input_series:
      - series: 'voraswap_chain_troubles{chain="main", kind="stalled"}'
        values: 0x9 1x30
      - series: 'voraswap_chain_troubles{chain="brief", kind="stalled"}'
        values: 0x8 1 0x30
    alert_rule_test:
      - {alertname: VoraswapRolloutStalled, eval_time: 14m, exp_alerts: []}
      - alertname: VoraswapRolloutStalled
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: warning, chain: main}
            exp_annotations:
              summary: A node of chain main holds up a better plan.

  - interval: 1m
    input_series:
      - series: 'voraswap_chain_troubles{chain="main", kind="planner_failed"}'
        values: 0x9 1x30
      - series: 'voraswap_chain_troubles{chain="brief", kind="planner_failed"}'
        values: 0x8 1 0x30
    alert_rule_test:
      - {alertname: VoraswapPlanningFails, eval_time: 11m, exp_alerts: []}
      - alertname: VoraswapPlanningFails
        eval_time: 12m
        exp_alerts:
          - exp_labels: {severity: warning, chain: main}
            exp_annotations:
              summary: Planning fails for chain main. The log says why.

  - interval: 1m
    input_series:
      - series: 'voraswap_chain_troubles{chain="main", kind="off_forecast"}'
        values: 0x9 1x30
      - series: 'voraswap_chain_troubles{chain="brief", kind="off_forecast"}'
        values: 0x8 1 0x30
    alert_rule_test:
      - {alertname: VoraswapOffForecast, eval_time: 24m, exp_alerts: []}
      - alertname: VoraswapOffForecast
        eval_time: 25m
        exp_alerts:
          - exp_labels: {severity: warning, chain: main}
            exp_annotations:
              summary: Chain main does not deliver what is forecast.

  - interval: 1m
    input_series:
      - series: 'voraswap_link_stale{instance="a", link="r1-r2"}'
        values: 0x9 1x30
      - series: 'voraswap_link_stale{instance="b", link="r1-r2"}'
        values: 0x40
    alert_rule_test:
      - {alertname: VoraswapLinkStale, eval_time: 14m, exp_alerts: []}
      - alertname: VoraswapLinkStale
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: warning, link: r1-r2}
            exp_annotations:
              summary: Link r1-r2 has gone silent.

  - interval: 1m
    input_series:
      - series: 'voraswap_messages_total{instance="a", outcome="shed"}'
        values: 0x9 50+50x30
      - series: 'voraswap_messages_total{instance="brief", outcome="shed"}'
        values: 0x9 50x30
    alert_rule_test:
      - {alertname: VoraswapShedding, eval_time: 14m, exp_alerts: []}
      - alertname: VoraswapShedding
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations:
              summary: Agent a is overloaded, and drops telemetry.

  - interval: 1m
    input_series:
      - series: 'voraswap_messages_total{instance="a", outcome="bad"}'
        values: 0x9 50+50x30
      - series: 'voraswap_messages_total{instance="b", outcome="accepted"}'
        values: 0+50x40
    alert_rule_test:
      - {alertname: VoraswapBadMessages, eval_time: 24m, exp_alerts: []}
      - alertname: VoraswapBadMessages
        eval_time: 25m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations:
              summary: Agent a keeps getting messages that it cannot read.

  - interval: 1m
    input_series:
      - series: 'voraswap_chain_troubles{chain="main", kind="below_fidelity"}'
        values: 0x9 1x30
      - series: 'voraswap_chain_troubles{chain="brief", kind="below_fidelity"}'
        values: 0x8 1 0x30
    alert_rule_test:
      - {alertname: VoraswapBelowFidelity, eval_time: 14m, exp_alerts: []}
      - alertname: VoraswapBelowFidelity
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: warning, chain: main}
            exp_annotations:
              summary: Chain main is under its floor of fidelity, or gives no key.

  - interval: 1m
    input_series:
      - series: 'voraswap_chain_troubles{chain="main", kind="not_entangled"}'
        values: 0x9 1x30
      - series: 'voraswap_chain_troubles{chain="brief", kind="not_entangled"}'
        values: 0x8 1 0x30
    alert_rule_test:
      - {alertname: VoraswapNotEntangled, eval_time: 14m, exp_alerts: []}
      - alertname: VoraswapNotEntangled
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: warning, chain: main}
            exp_annotations:
              summary: The pairs of chain main are not entangled.

  - interval: 1m
    input_series:
      - series: 'voraswap_chain_troubles{chain="main", kind="off_fidelity"}'
        values: 0x9 1x30
      - series: 'voraswap_chain_troubles{chain="brief", kind="off_fidelity"}'
        values: 0x8 1 0x30
    alert_rule_test:
      - {alertname: VoraswapFidelityOffForecast, eval_time: 24m, exp_alerts: []}
      - alertname: VoraswapFidelityOffForecast
        eval_time: 25m
        exp_alerts:
          - exp_labels: {severity: warning, chain: main}
            exp_annotations:
              summary: The tests of chain main do not show the fidelity that is forecast.

  - interval: 1m
    input_series:
      - series: 'voraswap_link_dead{link="r1-r2"}'
        values: 0x9 1x30
      - series: 'voraswap_link_dead{link="brief"}'
        values: 0x8 1 0x30
    alert_rule_test:
      - {alertname: VoraswapLinkDead, eval_time: 11m, exp_alerts: []}
      - alertname: VoraswapLinkDead
        eval_time: 12m
        exp_alerts:
          - exp_labels: {severity: critical, link: r1-r2}
            exp_annotations:
              summary: Link r1-r2 makes next to nothing.

  - interval: 1m
    input_series:
      - series: 'voraswap_node_swaps_dead{node="r2"}'
        values: 0x9 1x30
      - series: 'voraswap_node_swaps_dead{node="brief"}'
        values: 0x8 1 0x30
    alert_rule_test:
      - {alertname: VoraswapSwapsDead, eval_time: 11m, exp_alerts: []}
      - alertname: VoraswapSwapsDead
        eval_time: 12m
        exp_alerts:
          - exp_labels: {severity: critical, node: r2}
            exp_annotations:
              summary: Nearly all swaps fail at node r2.

  - interval: 1m
    input_series:
      - series: 'voraswap_link_weak{link="r1-r2"}'
        values: 0x9 1x30
      - series: 'voraswap_link_weak{link="brief"}'
        values: 0x8 1 0x30
    alert_rule_test:
      - {alertname: VoraswapLinkWeak, eval_time: 14m, exp_alerts: []}
      - alertname: VoraswapLinkWeak
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: warning, link: r1-r2}
            exp_annotations:
              summary: Link r1-r2 is far under its figures in the network file.

  - interval: 1m
    input_series:
      - series: 'voraswap_node_swaps_weak{node="r2"}'
        values: 0x9 1x30
      - series: 'voraswap_node_swaps_weak{node="brief"}'
        values: 0x8 1 0x30
    alert_rule_test:
      - {alertname: VoraswapSwapsWeak, eval_time: 14m, exp_alerts: []}
      - alertname: VoraswapSwapsWeak
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: warning, node: r2}
            exp_annotations:
              summary: Swaps at node r2 fail far more often than the network file says.

  - interval: 1m
    input_series:
      - series: 'voraswap_chain_troubles{chain="main", kind="slowed"}'
        values: 0x9 1x30
      - series: 'voraswap_chain_troubles{chain="brief", kind="slowed"}'
        values: 0x8 1 0x30
    alert_rule_test:
      - {alertname: VoraswapChainSlowed, eval_time: 24m, exp_alerts: []}
      - alertname: VoraswapChainSlowed
        eval_time: 25m
        exp_alerts:
          - exp_labels: {severity: warning, chain: main}
            exp_annotations:
              summary: Chain main has lost much of its rate, and no plan would do better.

  - interval: 1m
    input_series:
      - series: 'voraswap_chain_troubles{chain="main", kind="held_up"}'
        values: 0x9 1x30
      - series: 'voraswap_chain_troubles{chain="brief", kind="held_up"}'
        values: 0x8 1 0x30
    alert_rule_test:
      - {alertname: VoraswapChainHeldUp, eval_time: 11m, exp_alerts: []}
      - alertname: VoraswapChainHeldUp
        eval_time: 12m
        exp_alerts:
          - exp_labels: {severity: warning, chain: main}
            exp_annotations:
              summary: Chain main waits for memories that another chain has not freed.

  - interval: 1m
    input_series:
      - series: 'voraswap_group_leading{group="main"}'
        values: 1x9 0x30
      - series: 'voraswap_group_leading{group="brief"}'
        values: 1x8 0 1x30
    alert_rule_test:
      - {alertname: VoraswapGroupWithoutLeader, eval_time: 11m, exp_alerts: []}
      - alertname: VoraswapGroupWithoutLeader
        eval_time: 12m
        exp_alerts:
          - exp_labels: {severity: warning, group: main}
            exp_annotations:
              summary: No agent reroutes the chains of group main, or answers its requests.

  - interval: 1m
    input_series:
      - series: 'voraswap_link_up{link="main"}'
        values: 1x9 0x30
      - series: 'voraswap_link_up{link="brief"}'
        values: 1x8 0 1x30
    alert_rule_test:
      - {alertname: VoraswapLinkDown, eval_time: 14m, exp_alerts: []}
      - alertname: VoraswapLinkDown
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: warning, link: main}
            exp_annotations:
              summary: Link main is down.

  - interval: 1m
    input_series:
      - series: 'voraswap_node_up{node="main"}'
        values: 1x9 0x30
      - series: 'voraswap_node_up{node="brief"}'
        values: 1x8 0 1x30
    alert_rule_test:
      - {alertname: VoraswapNodeDown, eval_time: 14m, exp_alerts: []}
      - alertname: VoraswapNodeDown
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: warning, node: main}
            exp_annotations:
              summary: Node main is down.

  - interval: 1m
    input_series:
      - series: 'voraswap_chain_troubles{chain="main", kind="below_rate"}'
        values: 0x9 1x30
      - series: 'voraswap_chain_troubles{chain="brief", kind="below_rate"}'
        values: 0x8 1 0x30
    alert_rule_test:
      - {alertname: VoraswapBelowRate, eval_time: 14m, exp_alerts: []}
      - alertname: VoraswapBelowRate
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: warning, chain: main}
            exp_annotations:
              summary: Chain main is forecast under its least rate.

  - interval: 1m
    input_series:
      - series: 'voraswap_requests{state="broken"}'
        values: 0x9 1x30
      - series: 'voraswap_requests{state="rejected"}'
        values: 9x40
    alert_rule_test:
      - {alertname: VoraswapPromiseBroken, eval_time: 11m, exp_alerts: []}
      - alertname: VoraswapPromiseBroken
        eval_time: 12m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: An accepted request does not get what it was promised.

  - interval: 1m
    input_series:
      - series: 'voraswap_chain_reroutes_total{chain="main"}'
        values: 0x4 1+1x40
      - series: 'voraswap_chain_reroutes_total{chain="brief"}'
        values: 0x8 3x30
    alert_rule_test:
      - {alertname: VoraswapChainRestless, eval_time: 24m, exp_alerts: []}
      - alertname: VoraswapChainRestless
        eval_time: 25m
        exp_alerts:
          - exp_labels: {severity: warning, chain: main}
            exp_annotations:
              summary: Chain main keeps changing its route.

  # A request that ended before its agent died needs no leader.
  - interval: 1m
    input_series:
      - series: 'voraswap_chain_leading{chain="app", job="voraswap", instance="one"}'
        values: 1x4 stale
      - series: 'voraswap_chain_requested{chain="app", job="voraswap", instance="one"}'
        values: 1x4 stale
      - series: 'up{job="voraswap", instance="one"}'
        values: 1x9 0x30
    alert_rule_test:
      - {alertname: VoraswapChainWithoutLeader, eval_time: 20m, exp_alerts: []}

  - interval: 1m
    input_series:
      - series: 'voraswap_link_noisy{link="r1-r2"}'
        values: 0x9 1x30
      - series: 'voraswap_link_noisy{link="brief"}'
        values: 0x8 1 0x30
    alert_rule_test:
      - {alertname: VoraswapLinkNoisy, eval_time: 14m, exp_alerts: []}
      - alertname: VoraswapLinkNoisy
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: warning, link: r1-r2}
            exp_annotations:
              summary: Link r1-r2 is far noisier than the network file says.

  - interval: 1m
    input_series:
      - series: 'voraswap_node_noisy{node="r2"}'
        values: 0x9 1x30
      - series: 'voraswap_node_noisy{node="brief"}'
        values: 0x8 1 0x30
    alert_rule_test:
      - {alertname: VoraswapNodeNoisy, eval_time: 14m, exp_alerts: []}
      - alertname: VoraswapNodeNoisy
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: warning, node: r2}
            exp_annotations:
              summary: Node r2 is far noisier than the network file says.

  - interval: 1m
    input_series:
      - series: 'voraswap_chain_troubles{chain="main", kind="key_collapsed"}'
        values: 0x9 1x30
      - series: 'voraswap_chain_troubles{chain="brief", kind="key_collapsed"}'
        values: 0x8 1 0x30
    alert_rule_test:
      - {alertname: VoraswapKeyCollapsed, eval_time: 14m, exp_alerts: []}
      - alertname: VoraswapKeyCollapsed
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: warning, chain: main}
            exp_annotations:
              summary: Noise has taken most of the key of chain main.

  - interval: 1m
    input_series:
      - series: 'voraswap_chain_troubles{chain="main", kind="inverted_tests"}'
        values: 0x9 1x30
      - series: 'voraswap_chain_troubles{chain="brief", kind="inverted_tests"}'
        values: 0x8 1 0x30
    alert_rule_test:
      - {alertname: VoraswapTestsInverted, eval_time: 14m, exp_alerts: []}
      - alertname: VoraswapTestsInverted
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: warning, chain: main}
            exp_annotations:
              summary: Tests on chain main seem to be counted against the wrong outcome.

  - interval: 1m
    input_series:
      - series: 'voraswap_chain_calibration_ratio{chain="main", figure="t2"}'
        values: 0.45x9 0.3x30
      - series: 'voraswap_chain_calibration_ratio{chain="brief", figure="t2"}'
        values: 0.45x8 0.3 0.45x30
      - series: 'voraswap_chain_calibration_error_ratio{chain="main", figure="t2"}'
        values: 0.05x40
      - series: 'voraswap_chain_calibration_error_ratio{chain="brief", figure="t2"}'
        values: 0.05x40
    alert_rule_test:
      - {alertname: VoraswapWorseThanItsFigures, eval_time: 24m, exp_alerts: []}
      - alertname: VoraswapWorseThanItsFigures
        eval_time: 25m
        exp_alerts:
          - exp_labels: {severity: warning, chain: main}
            exp_annotations:
              summary: Chain main behaves far worse than its figures say. voraswap status says how.

  - interval: 1m
    input_series:
      - series: 'voraswap_chain_troubles{chain="main", kind="unexplained"}'
        values: 0x9 1x30
      - series: 'voraswap_chain_troubles{chain="brief", kind="unexplained"}'
        values: 0x8 1 0x30
    alert_rule_test:
      - {alertname: VoraswapUnexplained, eval_time: 24m, exp_alerts: []}
      - alertname: VoraswapUnexplained
        eval_time: 25m
        exp_alerts:
          - exp_labels: {severity: warning, chain: main}
            exp_annotations:
              summary: No correction of its figures explains the counts of chain main.

  - interval: 1m
    input_series:
      - series: 'voraswap_node_suspect{node="r2"}'
        values: 0x9 1x30
      - series: 'voraswap_node_suspect{node="brief"}'
        values: 0x8 1 0x30
    alert_rule_test:
      - {alertname: VoraswapNodeSuspect, eval_time: 24m, exp_alerts: []}
      - alertname: VoraswapNodeSuspect
        eval_time: 25m
        exp_alerts:
          - exp_labels: {severity: warning, node: r2}
            exp_annotations:
              summary: Node r2 seems noisier than it says.
