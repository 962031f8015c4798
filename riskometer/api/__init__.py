"""Private: the library's public functions, which `riskometer` exports."""
