"""Prediction intervals and the numerics behind them."""
