"""Built-in searches for the best design, and the controllers and forecasts that run one in a backtest."""
