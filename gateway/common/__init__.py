"""What every room uses: errors, ids, tasks, metrics, the policy, and a sensor's readings."""
