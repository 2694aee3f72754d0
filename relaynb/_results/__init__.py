"""Results as tables and files, and the record of the settings behind them."""
