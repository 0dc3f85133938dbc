"""What every model shares: parameters, status, results and the wealth distribution."""
