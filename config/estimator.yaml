# The estimator's parameters; `mfioc fit --config` reads the same file. Only state and command are
# needed. These suit a bag from `mfioc simulate`; `mfioc inspect BAG` lists your own robot's.
# Quote every selector, and give each list one type: ["/goal.data[0]", "0"], and [1.0, 2.5].
/**:
  ros__parameters:
    state: ["/joint_states.position[x1]", "/joint_states.position[x2]", "/joint_states.position[x3]"]
    command: ["/command.data[0]", "/command.data[1]"]

    law: auto  # find integrals, differences and filters too; static keeps K's shape

    # What else the controller adds or tracks: u = u0 + feedforward - K (x - reference).
    # reference: ["/goal.data[0]", "0", "0"]
    # feedforward: ["/dither.data[0]", "/dither.data[1]"]
    # angle: ["/joint_states.position[x1]"]  # states that wrap at +-pi
    # command_limit: [4.0, 4.0]  # saturation; detected when not given
    # stamp: timestamp  # the field that times messages without a header

    # What you know of the model.
    # time_base: discrete  # or continuous, or auto to try both
    structure: full  # of Q and R; diagonal often makes them unique
    # dynamics: /path/to/plant.yaml  # B, or A and B
    # prior: /path/to/weights.yaml  # Q and R to stay near

    period: 1.0  # seconds between fits
    window: 5000  # the most command samples that a fit uses
    timeout: 3.0  # seconds of silence that count as a fault
    # output: /path/to/estimate.json  # what ~/save writes

    # QoS suits itself to the publishers. To set it:
    # qos_overrides:
    #   /joint_states:
    #     subscription: {reliability: best_effort, depth: 4000}
