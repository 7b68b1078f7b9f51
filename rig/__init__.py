"""Run a bench tank or heater, log it, and compare it with its linearized model."""
