"""How good plans and forecasts are."""
