"""Tables with a row a measurement: their clocks, signs and counters."""
