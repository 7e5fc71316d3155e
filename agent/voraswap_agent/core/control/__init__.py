"""The controller, which joins the other steps: each chain's phases, leadership and replay."""
