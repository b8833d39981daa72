"""From a recording to a plot, and on to a stiffer controller designed with python-control.

pip install control
mfioc simulate run.csv --plant cartpole --dither 1 --process-noise 0.0001 --duration 60
python examples/redesign.py
"""

import control

import mfioc_ros

log = mfioc_ros.read(
    "run.csv", state="cart,pole,cart_rate,pole_rate", command="force", feedforward="force_ff"
)
estimate = mfioc_ros.fit(log, structure="diagonal", time_base="continuous")
print(estimate)
estimate.plot().savefig("run.png")
if "weights" not in estimate.trusted:
    raise SystemExit(estimate.message)

Q = estimate.Q.copy()
Q[0, 0] *= 10  # the cart's place matters more
K, _, poles = control.lqr(estimate.to_control(), Q, estimate.R)
print("\nRedesigned poles:", poles.round(2))
print("Redesigned gain:", K.round(3).tolist())
