"""Measurements that a config cannot make. Run each as `python -m benchmarks.NAME`."""
