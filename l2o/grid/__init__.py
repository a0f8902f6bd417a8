"""DC power flow: shift and outage factors, and finding broken limits."""
