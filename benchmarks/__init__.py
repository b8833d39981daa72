"""Benchmarks against peers. Run `python -m benchmarks [names] [--quick]` from the checkout."""
