/**:
  ros__parameters:
    state: [cart, pole, cart_rate, pole_rate]
    command: [force]
    reference: [cart_ref, "0", "0", "0"]
    feedforward: ["0"]
    angle: [pole]
    start: 0.0
    end: 30.0
    clock: auto
    command_limit: [3.0]
    delay: 0.0
    time_base: continuous
    hold: sampled
    dynamics: ""
    structure: diagonal
    prior: least-norm
    solver: accelerated
    period: 1.0
    window: 5000
    timeout: 3.0
    output: ""
