"""SINAR(1,1), the spatial autoregression of counts."""
