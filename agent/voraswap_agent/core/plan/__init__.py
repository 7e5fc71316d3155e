"""When to plan, the planning job, its result, and the reason for a change."""
