"""A pretrained network that forecasts from capacity alone, with or without reference cells."""
