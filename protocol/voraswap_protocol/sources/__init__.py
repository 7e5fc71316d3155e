"""A lab's own telemetry: what [[sources]] may say, and how its messages become ours."""
