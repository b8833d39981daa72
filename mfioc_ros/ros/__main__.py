"""`python -m mfioc_ros.ros NODE --ros-args ...`, for where there is no `ros2 run`."""

import sys

from mfioc_ros.ros.process import NODES, main

if len(sys.argv) < 2 or sys.argv[1] not in NODES:
    print(f"usage: python -m mfioc_ros.ros {'|'.join(NODES)} --ros-args ...", file=sys.stderr)
    sys.exit(2)
sys.exit(main(sys.argv[1], sys.argv[2:]))
