"""Reading tables and time series as users have them."""
