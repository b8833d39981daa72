"""`python -m mfioc_ros` is the `mfioc` command."""

from mfioc_ros.cli.main import main

if __name__ == "__main__":
    raise SystemExit(main())
