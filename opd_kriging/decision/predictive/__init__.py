"""The two public predictives, the methods that they share, and the formulas behind them."""
