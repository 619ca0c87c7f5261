"""Making up whole ageing tests, and training the network on them."""
