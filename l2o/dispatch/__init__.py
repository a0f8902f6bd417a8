"""The cheapest outputs for a given commitment."""
