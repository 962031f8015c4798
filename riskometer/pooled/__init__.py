"""`pooled`: one small network, trained across many series, that forecasts any of them."""
