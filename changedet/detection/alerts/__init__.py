"""Alerts: what the flags of successive dates add up to, pixel by pixel."""
